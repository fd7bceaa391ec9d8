// Package dualstack orders a host's addresses so that a limit on tries leaves room for both IPv4 and IPv6.
package dualstack

// Interleave returns addresses with the two families in turn, starting with that of the first
// (RFC 8305 §4). Each family keeps its order.
func Interleave[Address any](addresses []Address, isIPv6 func(Address) bool) []Address {
	var preferred, others []Address
	for _, address := range addresses {
		if isIPv6(address) == isIPv6(addresses[0]) {
			preferred = append(preferred, address)
		} else {
			others = append(others, address)
		}
	}

	mixed := make([]Address, 0, len(addresses))
	for i := range max(len(preferred), len(others)) {
		if i < len(preferred) {
			mixed = append(mixed, preferred[i])
		}
		if i < len(others) {
			mixed = append(mixed, others[i])
		}
	}
	return mixed
}
