package connlimit

import (
	"io"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// A fixture has both ends of each connection to a limited listener, in the order of connecting.
type fixture struct {
	t        *testing.T
	listener net.Listener
	servers  []net.Conn
	clients  []net.Conn
}

func (f *fixture) connect(from string) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	client, err := dialer.Dial("tcp", f.listener.Addr().String())
	testenv.Check(f.t, err)
	server, err := f.listener.Accept()
	testenv.Check(f.t, err)
	f.t.Cleanup(func() {
		client.Close()
		server.Close()
	})
	f.servers = append(f.servers, server)
	f.clients = append(f.clients, client)
}

func (f *fixture) upload(i, size int) {
	f.clients[i].Write(make([]byte, size))
	io.ReadFull(f.servers[i], make([]byte, size))
}

// wantOpen takes an "o" for each open connection, and a "-" for each closed one.
func (f *fixture) wantOpen(want string) {
	f.t.Helper()
	got := ""
	for _, server := range f.servers {
		if err := server.SetDeadline(time.Time{}); err != nil {
			got += "-"
		} else {
			got += "o"
		}
	}
	if got != want {
		f.t.Fatalf("open are %s, want %s", got, want)
	}
}

func TestTheBusiestClientLosesItsLongestIdleConnection(t *testing.T) {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer tcp.Close()
	f := &fixture{t: t, listener: Connections(tcp, 4, slog.New(slog.DiscardHandler))}
	for _, from := range []string{"127.0.0.2", "127.0.0.1", "127.0.0.1", "127.0.0.1"} {
		f.connect(from)
	}

	f.servers[1].Write([]byte("an answer"))
	f.upload(2, 1000)
	f.upload(3, 1)
	f.connect("127.0.0.1")
	f.wantOpen("ooo-o")

	// A server closes an evicted connection too, which must not free a second place.
	f.servers[3].Close()
	f.connect("127.0.0.1")
	f.wantOpen("o-o-oo")

	f.servers[5].Close()
	f.connect("127.0.0.3")
	f.wantOpen("o-o-o-o")
}

func TestClient(t *testing.T) {
	for addr, want := range map[string]string{
		"192.0.2.7":            "192.0.2.7/32",
		"::ffff:192.0.2.7":     "192.0.2.7/32",
		"2001:db8:1:2:3:4:5:6": "2001:db8:1:2::/64",
	} {
		if got := Client(netip.MustParseAddr(addr)).String(); got != want {
			t.Errorf("%s: got %s, want %s", addr, got, want)
		}
	}
}

func TestDescriptors(t *testing.T) {
	if got := Descriptors(3, 4); got != 3 {
		t.Errorf("a small limit became %d", got)
	}
	if got := Descriptors(1000, math.MaxInt); got != 1 {
		t.Errorf("a tiny share became %d, want 1", got)
	}
}
