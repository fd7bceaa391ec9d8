package testenv

import (
	"fmt"
	"net"
	"sync"
)

// Ports come from below the range that the kernel gives to clients, so that nothing takes a port
// before the program under test listens on it. Each test process claims them a block at a time.
const (
	firstPort = 11000
	lastPort  = 32000
	portBlock = 100
)

var ports struct {
	sync.Mutex
	next, end int            // what is left of the current block
	claims    []net.Listener // kept open for as long as the process lives
}

// FreeAddress returns an address on loopback that nothing else will be given.
func FreeAddress() string {
	return FreeAddresses(1)
}

// FreeAddresses reserves count consecutive ports, and returns the address of the first.
func FreeAddresses(count int) string {
	ports.Lock()
	defer ports.Unlock()
	for {
		for ports.next+count > ports.end {
			claimNextBlock()
		}
		addr := fmt.Sprint("127.0.0.1:", ports.next)
		ports.next += count

		// The port is tested by dialling. A listener could live on for a moment in a child
		// process that another test is starting.
		if !isListening(addr) {
			return addr
		}
	}
}

// claimNextBlock moves on to the next block, and leaves it empty if another test process has it.
// The claim is an abstract socket, which the kernel frees when this process ends.
func claimNextBlock() {
	ports.next = max(ports.end, firstPort)
	if ports.next >= lastPort {
		panic("no ports are left")
	}
	ports.end = ports.next + portBlock

	claim, err := net.Listen("unix", fmt.Sprint("@cmmail-test-ports-", ports.next))
	if err != nil {
		ports.next = ports.end
		return
	}
	ports.claims = append(ports.claims, claim)
}

func isListening(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return false
	}
	conn.Close()
	return true
}
