// Package connlimit bounds how many connections a server keeps open. Wrap a TCP listener in
// [Connections], and size the limit with [Descriptors].
package connlimit

import (
	"net/netip"
	"syscall"
)

// Descriptors returns limit, or 1/divisor of the files that the process may have open if that is less.
func Descriptors(limit, divisor int) int {
	var openFiles syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &openFiles); err != nil {
		return limit
	}
	share := openFiles.Cur / uint64(divisor)
	return int(max(1, min(uint64(limit), share)))
}

// Client returns the addresses that count as the same client as addr.
// That is one IPv4 address, or an IPv6 /64, because an IPv6 host usually has all of that.
func Client(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	client, _ := addr.Prefix(min(addr.BitLen(), 64)) // The length is always in range.
	return client
}
