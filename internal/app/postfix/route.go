package postfix

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

// A Class is a list of domains in main.cf, and the parameter that has their transport (ADDRESS_CLASS_README).
type Class struct {
	Domains   string
	Transport string // empty for aliases, which have no mailboxes
}

// Classes are in the order in which Postfix tries them.
var Classes = []Class{
	{Domains: "mydestination", Transport: "local_transport"},
	{Domains: "virtual_alias_domains"},
	{Domains: "virtual_mailbox_domains", Transport: "virtual_transport"},
	{Domains: "relay_domains", Transport: "relay_transport"},
}

// A Route is how Postfix delivers a domain's mail. Single addresses may have routes of their own.
type Route struct {
	// Class is the zero value for a domain that Postfix takes no mail for.
	Class Class
	// Parameter is the setting that gives Value, which is written transport:nexthop. Both are empty if the domain
	// has only aliases, or if Postfix knows nothing of it.
	Parameter string
	Value     string
}

// Service returns the route's entry in master.cf.
func (r Route) Service() string {
	transport, _, _ := strings.Cut(r.Value, ":")
	return transport + "/unix"
}

// RouteOf returns the route of a domain. If that leads to local(8), it is the route by which that hands mail on.
func (c *Config) RouteOf(ctx context.Context, domain string) (Route, error) {
	route, err := c.routeByClass(ctx, domain)
	if err != nil {
		return Route{}, err
	}
	if route.Class.Domains != "" && route.Class.Transport == "" {
		return route, nil
	}

	mapped, err := c.Lookup(ctx, c.Main["transport_maps"], transportKeys(domain)...)
	if err != nil {
		return Route{}, err
	}
	if mapped != "" && mapped != ":" {
		transport, nextHop, _ := strings.Cut(mapped, ":")
		route.Value = cmp.Or(transport, strings.TrimSuffix(route.Service(), "/unix")) + ":" + nextHop
		route.Parameter = "transport_maps"
	}

	if slices.Contains(c.Services("local"), route.Service()) {
		if onward := c.Value(route.Service(), "mailbox_transport"); onward != "" {
			route.Value = onward
			route.Parameter = "mailbox_transport"
		}
	}
	return route, nil
}

// IsForLocal reports whether a domain is in mydestination, so that its users are system users.
func (c *Config) IsForLocal(ctx context.Context, domain string) bool {
	has, _ := c.hasDomain(ctx, "mydestination", domain) // A list that cannot be read is taken to lack it.
	return has
}

func (c *Config) routeByClass(ctx context.Context, domain string) (Route, error) {
	for _, class := range Classes {
		has, err := c.hasDomain(ctx, class.Domains, domain)
		if err != nil {
			return Route{}, err
		}
		if has {
			return Route{Class: class, Parameter: class.Transport, Value: c.Main[class.Transport]}, nil
		}
	}
	return Route{}, nil
}

// transportKeys returns what transport(5) is asked for an ordinary address in a domain, in order.
func transportKeys(domain string) []string {
	keys := []string{"cmmta-doctor@" + domain, domain}
	for i, r := range domain {
		if r == '.' {
			keys = append(keys, domain[i:])
		}
	}
	return append(keys, "*")
}
