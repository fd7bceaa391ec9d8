package connlimit

import (
	"io"
	"log/slog"
	"net"
	"testing"
	"time"
)

func TestTheBusiestClientLosesItsQuietestConnection(t *testing.T) {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer tcp.Close()
	l := Connections(tcp, 4, slog.New(slog.DiscardHandler))
	var near, far []net.Conn
	connect := func(from string) {
		client, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		server, _ := l.Accept()
		t.Cleanup(func() { client.Close(); server.Close() })
		near, far = append(near, server), append(far, client)
	}
	wantOpen := func(want string) {
		t.Helper()
		got := ""
		for _, c := range near {
			got += map[bool]string{true: "o", false: "-"}[c.SetDeadline(time.Time{}) == nil]
		}
		if got != want {
			t.Fatalf("open are %s, want %s", got, want)
		}
	}
	send := func(i, size int) {
		far[i].Write(make([]byte, size))
		io.ReadFull(near[i], make([]byte, size))
	}
	for _, from := range []string{"127.0.0.2", "127.0.0.1", "127.0.0.1", "127.0.0.1"} {
		connect(from)
	}
	near[1].Write([]byte("an answer"))
	send(2, 1000)
	send(3, 1)
	connect("127.0.0.1")
	wantOpen("ooo-o")
	near[3].Close() // as its server will, which must not count twice
	connect("127.0.0.1")
	wantOpen("o-o-oo")
	near[5].Close()
	connect("127.0.0.3")
	wantOpen("o-o-o-o")
}
