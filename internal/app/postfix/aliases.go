package postfix

import (
	"context"
	"os"
	"slices"
	"strings"

	"cmmail/internal/mail/address"
)

// Qualify gives an address without a domain that of myorigin. On Debian that setting can name a file.
func (c *Config) Qualify(addr string) string {
	if strings.Contains(addr, "@") {
		return addr
	}
	origin := c.Main["myorigin"]
	if strings.HasPrefix(origin, "/") {
		text, _ := os.ReadFile(origin) // Postfix does not start without the file.
		origin, _, _ = strings.Cut(string(text), "\n")
	}
	return addr + "@" + strings.TrimSpace(origin)
}

// Expand returns the addresses that virtual(5) makes of one. A table that cannot be read is taken to have no alias.
func (c *Config) Expand(ctx context.Context, addr string) []string {
	return c.follow(addr, func(addr string) string {
		local, _ := address.Split(addr)
		keys := []string{addr, "@" + address.Domain(addr)}
		if c.IsForLocal(ctx, address.Domain(addr)) {
			keys = slices.Insert(keys, 1, local)
		}
		members, _ := c.Lookup(ctx, c.Main["virtual_alias_maps"], keys...)
		if strings.HasPrefix(members, "@") {
			return local + members
		}
		return members
	})
}

// Mailboxes is [Config.Expand], followed by aliases(5). It leaves out commands and files.
func (c *Config) Mailboxes(ctx context.Context, addr string) []string {
	var mailboxes []string
	for _, member := range c.Expand(ctx, addr) {
		mailboxes = append(mailboxes, c.follow(member, func(addr string) string {
			if !c.IsForLocal(ctx, address.Domain(addr)) {
				return ""
			}
			local, _ := address.Split(addr)
			members, _ := c.Lookup(ctx, c.Main["alias_maps"], local)
			return members
		})...)
	}
	return mailboxes
}

// follow replaces an alias by its members until none is left. An alias that names itself is also a mailbox.
func (c *Config) follow(addr string, membersOf func(string) string) []string {
	const maxAddresses = 50
	var mailboxes []string
	seen := []string{addr}
	for i := 0; i < len(seen) && i < maxAddresses; i++ {
		members := membersOf(seen[i])
		if members == "" {
			mailboxes = append(mailboxes, seen[i])
		}
		for item := range strings.SplitSeq(members, ",") {
			if strings.ContainsAny(item, `|/:"`) {
				continue
			}
			for _, word := range strings.Fields(item) {
				member := c.Qualify(strings.TrimPrefix(word, `\`))
				if member == seen[i] {
					mailboxes = append(mailboxes, member)
				}
				if !slices.Contains(seen, member) {
					seen = append(seen, member)
				}
			}
		}
	}
	return mailboxes
}
