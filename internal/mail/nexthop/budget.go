package nexthop

import (
	"slices"
	"strings"

	"cmmail/internal/network/dualstack"
)

// These bound one try at a domain that has many servers, all of them down.
const (
	maxAddresses = 10
	// minAddressesPerFamily are tried even past maxAddresses, because one family may be out of our reach.
	minAddressesPerFamily = 2
)

// A budget shares out the addresses of one try among a domain's hosts, and between IPv4 and IPv6.
type budget struct {
	ipv4, ipv6 int // how many addresses have been chosen
}

// choose returns which addresses of the next host to try. hostsLeft counts that host and those after it.
func (b *budget) choose(addresses []string, hostsLeft int) []string {
	families := 1
	if slices.ContainsFunc(addresses, isIPv6) && slices.ContainsFunc(addresses, isIPv4) {
		families = 2
	}
	evenShare := (maxAddresses - b.ipv4 - b.ipv6) / hostsLeft
	share := max(evenShare, families)

	var chosen []string
	for _, address := range dualstack.Interleave(addresses, isIPv6) {
		ofFamily := &b.ipv4
		if isIPv6(address) {
			ofFamily = &b.ipv6
		}
		hasRoom := b.ipv4+b.ipv6 < maxAddresses || *ofFamily < minAddressesPerFamily
		if hasRoom && len(chosen) < share {
			chosen = append(chosen, address)
			*ofFamily++
		}
	}
	return chosen
}

// isSpent reports whether no address of any further host would be chosen.
func (b *budget) isSpent() bool {
	return b.ipv4+b.ipv6 >= maxAddresses && min(b.ipv4, b.ipv6) >= minAddressesPerFamily
}

func isIPv6(address string) bool {
	return strings.Contains(address, ":")
}

func isIPv4(address string) bool {
	return !isIPv6(address)
}
