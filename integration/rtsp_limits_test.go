package integration

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const notEnoughBandwidth = 453

// setUpRTSP sets up a link's first track over a connection of its own.
func (s *system) setUpRTSP(link, transport string) (player *session, status int, sessionID string) {
	player = dial(s.t, s.rtsp)
	status, fields := player.askRTSP("SETUP "+s.rtspURL(link)+"/trackID=0", "Transport: "+transport)
	sessionID, _, _ = strings.Cut(fields.Get("Session"), ";")
	return player, status, sessionID
}

func TestOneLinkCannotTakeAllRTSPSessions(t *testing.T) {
	t.Parallel()
	const (
		linkLimit = 16
		overTCP   = "RTP/AVP/TCP;unicast"
	)
	s := startMediaSystem(t)
	file := numberedVideo(t, "320x180", 24)
	link := s.mailAndConvert(file)
	otherLink := s.mailAndConvert(file)
	wantSetup := func(link string, want int) {
		t.Helper()
		if _, status, _ := s.setUpRTSP(link, overTCP); status != want {
			t.Fatalf("SETUP gives %d, want %d", status, want)
		}
	}
	waitForRoom := func(what string) (*session, string) {
		t.Helper()
		var player *session
		var id string
		waitFor(t, what, func() bool {
			var status int
			player, status, id = s.setUpRTSP(link, overTCP)
			if status != http.StatusOK {
				player.conn.Close()
			}
			return status == http.StatusOK
		})
		return player, id
	}

	// They play over UDP, where a session outlasts its connection.
	var players []*session
	for range linkLimit {
		ports := listenForRTP(t)
		player, _, id := s.setUpRTSP(link, fmt.Sprintf("RTP/AVP;unicast;client_port=%d-%d", ports, ports+1))
		if status, _ := player.askRTSP("PLAY "+s.rtspURL(link), "Session: "+id); status != http.StatusOK {
			t.Fatal("PLAY gives", status)
		}
		players = append(players, player)
	}
	wantSetup(link, notEnoughBandwidth)
	wantSetup(otherLink, http.StatusOK)

	players[0].conn.Close()
	unplayed, _ := waitForRoom("the place of a player that has crashed")

	last, id := waitForRoom("the place of a session that never plays")
	if _, err := unplayed.text.ReadLine(); err == nil {
		t.Error("the session that lost its place is still open")
	}
	last.askRTSP("TEARDOWN "+s.rtspURL(link), "Session: "+id)
	waitForRoom("the place of a session that was torn down")

	for _, player := range players[1:] {
		if status, _ := player.askRTSP("OPTIONS " + s.rtspURL(link)); status != http.StatusOK {
			t.Error("a viewer who plays gets", status)
		}
	}
}

// listenForRTP opens two UDP ports in a row until the test ends, and returns the first.
func listenForRTP(t *testing.T) int {
	first := netip.MustParseAddrPort(testenv.FreeAddresses(2))
	for _, port := range []uint16{first.Port(), first.Port() + 1} {
		socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(first.Addr(), port)))
		check(t, err)
		t.Cleanup(func() { socket.Close() })
	}
	return int(first.Port())
}
