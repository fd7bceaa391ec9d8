package compose

import (
	"cmp"
	"fmt"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/rewrite"
)

// WrittenAs returns the address that the sender wrote for a recipient. That is all that the sender
// is shown, because the members of an alias are not theirs to know.
func WrittenAs(recipient esmtp.Recipient) string {
	return cmp.Or(rewrite.CleanText(recipient.Original), recipient.Address)
}

// isForwarded reports whether a recipient is someone else than the one whom the sender wrote to.
func isForwarded(recipient esmtp.Recipient) bool {
	return address.Owner(WrittenAs(recipient)) != address.Owner(recipient.Address)
}

// groupByAddress groups items by an address, whatever its letter case. The groups are in the order
// of their first items.
func groupByAddress[T any](items []T, addressOf func(T) string) [][]T {
	var groups [][]T
	indexOf := map[string]int{}
	for _, item := range items {
		key := strings.ToLower(addressOf(item))
		i, found := indexOf[key]
		if !found {
			i = len(groups)
			indexOf[key] = i
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}

// listAddresses names the first few of some addresses, each once, and counts the others.
func listAddresses(addresses []string) string {
	const maxNamed = 5
	var distinct []string
	for _, same := range groupByAddress(addresses, func(addr string) string { return addr }) {
		distinct = append(distinct, same[0])
	}
	if len(distinct) <= maxNamed {
		return strings.Join(distinct, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(distinct[:maxNamed], ", "), len(distinct)-maxNamed)
}
