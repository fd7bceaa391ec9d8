package integration

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

// A throttle is a proxy that acts as a slow network link in front of a TCP port. Its connections share one rate
// towards the client, and each round trip takes 50 ms.
type throttle struct {
	addr string

	mu   sync.Mutex
	bits float64   // the rate, in bits a second
	free time.Time // when the link can carry the next packet
	open []net.Conn
}

const (
	oneWay      = 25 * time.Millisecond
	packetBytes = 1460
)

func newThrottle(t testing.TB, target string, bits float64) *throttle {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	th := &throttle{addr: listener.Addr().String(), bits: bits}
	go acceptAll(listener, func(client net.Conn) { th.serve(client, target) })
	return th
}

func (th *throttle) setRate(bits float64) {
	th.mu.Lock()
	defer th.mu.Unlock()
	th.bits = bits
}

// hangUp closes all open connections.
func (th *throttle) hangUp() {
	th.mu.Lock()
	defer th.mu.Unlock()
	for _, conn := range th.open {
		conn.Close()
	}
}

// interrupt lets nothing pass for a while.
func (th *throttle) interrupt(d time.Duration) {
	th.mu.Lock()
	defer th.mu.Unlock()
	if until := time.Now().Add(d); th.free.Before(until) {
		th.free = until
	}
}

func (th *throttle) serve(client net.Conn, target string) {
	defer client.Close()
	th.mu.Lock()
	th.open = append(th.open, client)
	th.mu.Unlock()

	time.Sleep(2 * oneWay) // for the TCP handshake
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	server.(*net.TCPConn).SetReadBuffer(32 << 10)

	go func() {
		// Towards the server there is a delay, but no limit on the rate.
		onePacket := func() int { return packetBytes }
		atOnce := func(int) time.Time { return time.Now() }
		relayDelayed(server, client, onePacket, atOnce)
		server.Close()
	}()
	relayDelayed(client, server, th.burstSize, th.reserve)
}

// burstSize returns the bytes to forward at once: the packets that pass in 20 ms, from one to eight.
// Forwarding each packet by itself would take the CPU that a dozen players need.
func (th *throttle) burstSize() int {
	th.mu.Lock()
	defer th.mu.Unlock()
	const burstsPerSecond = 50
	packets := int(th.bits / 8 / burstsPerSecond / packetBytes)
	return packetBytes * min(max(1, packets), 8)
}

// reserve waits until the link has carried some bytes, and returns the time.
func (th *throttle) reserve(bytes int) time.Time {
	// Timers are late by about this much, and the link may make up for that.
	const timerSlack = 5 * time.Millisecond
	th.mu.Lock()
	if idle := time.Now().Add(-timerSlack); th.free.Before(idle) {
		th.free = idle
	}
	seconds := 8 * float64(bytes) / th.bits
	th.free = th.free.Add(time.Duration(seconds * float64(time.Second)))
	passed := th.free
	th.mu.Unlock()
	time.Sleep(time.Until(passed))
	return time.Now()
}

// relayDelayed copies in reads of up to size bytes. Each is written oneWay after the time that pass returns for it.
func relayDelayed(to io.Writer, from io.Reader, size func() int, pass func(bytes int) time.Time) {
	type packet struct {
		data []byte
		at   time.Time
	}
	wire := make(chan packet, 4096)
	go func() {
		defer close(wire)
		for {
			data := make([]byte, size())
			n, err := from.Read(data)
			if err != nil {
				return
			}
			wire <- packet{data: data[:n], at: pass(n).Add(oneWay)}
		}
	}()

	for p := range wire {
		time.Sleep(time.Until(p.at))
		if _, err := to.Write(p.data); err != nil {
			return
		}
	}
}
