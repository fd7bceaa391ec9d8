package safehttp

import (
	"net/netip"
	"slices"
)

// specialPurpose has the ranges of the IANA special-purpose registries that netip takes for global
// unicast although they are not public, and the ranges that can carry an IPv4 address inside.
var specialPurpose = mustParsePrefixes(
	"0.0.0.0/8",       // "this network"
	"100.64.0.0/10",   // carrier-grade NAT
	"192.0.0.0/24",    // protocol assignments
	"192.0.2.0/24",    // documentation
	"192.88.99.0/24",  // 6to4 relays
	"198.18.0.0/15",   // benchmarks
	"198.51.100.0/24", // documentation
	"203.0.113.0/24",  // documentation
	"240.0.0.0/4",     // reserved
	"2001::/23",       // protocol assignments, with Teredo
	"2001:db8::/32",   // documentation
	"2002::/16",       // 6to4
	"3fff::/20",       // documentation
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

// isPublic reports whether ip belongs to the public Internet.
func isPublic(ip netip.Addr) bool {
	if nat64.Contains(ip) {
		// A gateway forwards this to the IPv4 address in its last four bytes.
		return isPublic(netip.AddrFrom4([4]byte(ip.AsSlice()[12:])))
	}
	if !ip.IsGlobalUnicast() || ip.IsPrivate() || inAny(specialPurpose, ip) {
		return false
	}
	return ip.Is4() || globalIPv6.Contains(ip)
}

func inAny(networks []netip.Prefix, ip netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool {
		return network.Contains(ip)
	})
}

func mustParsePrefixes(texts ...string) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}
