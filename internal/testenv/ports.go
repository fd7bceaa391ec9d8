package testenv

import (
	"fmt"
	"net"
	"sync"
)

// Ports are handed out from blocks, below the range that the kernel gives to clients, so that
// nothing takes one before the program does. An abstract socket keeps other test processes
// off a block for as long as this one lives.
const firstPort, lastPort, portBlock = 11000, 32000, 100

var ports struct {
	sync.Mutex
	next, end int
	claims    []net.Listener
}

// FreeAddress returns an address on loopback that nothing else will be given.
func FreeAddress() string { return FreeAddresses(1) }

// FreeAddresses returns the first of some addresses whose ports follow each other.
func FreeAddresses(count int) string {
	ports.Lock()
	defer ports.Unlock()
	for {
		for ports.next+count > ports.end {
			if ports.next = max(ports.end, firstPort); ports.next >= lastPort {
				panic("no ports are left")
			}
			ports.end = ports.next + portBlock
			if claim, err := net.Listen("unix", fmt.Sprint("@cmmail-test-ports-", ports.next)); err == nil {
				ports.claims = append(ports.claims, claim)
			} else {
				ports.next = ports.end
			}
		}
		addr := fmt.Sprint("127.0.0.1:", ports.next)
		ports.next += count
		// It is tried by dialling: a listener could live on for a moment in a child that another test is starting.
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return addr
		}
		conn.Close()
	}
}
