package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// startMediaSystem starts a system that converts media and serves RTSP.
func startMediaSystem(t testing.TB, settings ...string) *system {
	return startMediaSystemFor(t, "sender.test", settings...)
}

func startMediaSystemFor(t testing.TB, domain string, settings ...string) *system {
	testenv.Tool(t, "ffmpeg")
	rtsp := testenv.FreeAddresses(4) // with room for RTP above it
	s := newSystemFor(t, domain, append(settings, fmt.Sprintf("rtsp.listen = %q", rtsp))...)
	s.rtsp, s.converts = rtsp, true
	s.start()
	return s
}

// mailFile sends a file to a new recipient, and returns their link.
func (s *system) mailFile(file string) string {
	s.t.Helper()
	to := fmt.Sprintf("viewer%d@plain.test", len(s.relay.received()))
	s.send("From: Alice <a@sender.test>\r\nSubject: From our trip\r\n"+testenv.Attachment(path.Base(file), testenv.Read(s.t, file))+"\r\n", to)
	return s.relay.wait(to).link(s.t)
}

// ready sends a file, and returns its link once all renditions exist.
func (s *system) ready(file string) string {
	s.t.Helper()
	link := s.mailFile(file)
	waitForReady(s.t, link)
	return link
}

func waitForReady(t testing.TB, link string) {
	t.Helper()
	for deadline := time.Now().Add(5 * patience); !strings.Contains(get(t, link+"/info.json").body, `"ready":true`); time.Sleep(150 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for the renditions")
		}
	}
}

func getJSON[T any](t testing.TB, url string) (value T) {
	t.Helper()
	got := get(t, url)
	if err := json.Unmarshal([]byte(got.body), &value); err != nil {
		t.Fatalf("%s: %d %.200s", url, got.status, got.body)
	}
	return value
}

func (s *system) rtspURL(link string) string { return "rtsp://" + s.rtsp + "/cm/" + path.Base(link) }

// numbered makes a video with a tone, whose grey level is ten times its second.
func numbered(t testing.TB, size string, seconds int) string {
	return testenv.FFmpeg(t, "numbered.mp4", fmt.Sprintf("-f lavfi -i color=s=%s:r=10:d=%d,format=gray,geq=10*floor(T) -f lavfi -i sine=d=%[2]d -pix_fmt yuv420p -preset ultrafast", size, seconds))
}

// A played is what ffmpeg decoded.
type played struct {
	frames int
	sound  float64 // seconds
}

// playInFFmpeg fails on any complaint.
func playInFFmpeg(t testing.TB, inputOptions, url, outputOptions string) (p played) {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "ffmpeg"), strings.Fields("-nostdin -v error "+inputOptions+" -i "+url+" "+outputOptions+" -vsync passthrough -ac 1 -f framecrc -")...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	timer := time.AfterFunc(patience, func() { cmd.Process.Kill() })
	defer timer.Stop()
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg on %s: %v\n%.2000s", url, err, &complaints)
	}
	for line := range strings.Lines(string(out)) {
		var stream, ignored, size int
		if n, _ := fmt.Sscanf(line, "%d, %d, %d, %d, %d,", &stream, &ignored, &ignored, &ignored, &size); n < 5 {
			continue
		} else if strings.Contains(string(out), fmt.Sprintf("#media_type %d: video", stream)) {
			p.frames++
		} else {
			p.sound += float64(size) / 2 / 48000
		}
	}
	return p
}

// A throttle is a slow link in front of a TCP port. Its connections share one rate
// towards the client, and each round trip takes 50 ms.
type throttle struct {
	addr string

	mu   sync.Mutex
	bits float64
	free time.Time
	open []net.Conn
}

const oneWay = 25 * time.Millisecond

func newThrottle(t testing.TB, target string, bits float64) *throttle {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { l.Close() })
	p := &throttle{addr: l.Addr().String(), bits: bits}
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			go p.serve(client, target)
		}
	}()
	return p
}

func (p *throttle) setRate(bits float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bits = bits
}

// hangUp closes the connections that there are.
func (p *throttle) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.open {
		conn.Close()
	}
}

// interrupt lets nothing pass for a while.
func (p *throttle) interrupt(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if until := time.Now().Add(d); p.free.Before(until) {
		p.free = until
	}
}

func (p *throttle) serve(client net.Conn, target string) {
	defer client.Close()
	p.mu.Lock()
	p.open = append(p.open, client)
	p.mu.Unlock()
	time.Sleep(2 * oneWay) // the handshake
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	server.(*net.TCPConn).SetReadBuffer(32 << 10)
	go func() {
		delay(server, client, func() int { return 1460 }, func(int) time.Time { return time.Now() })
		server.Close()
	}()
	delay(client, server, p.burst, p.take)
}

// burst is the packets that pass in 20 ms, and at least one. Handling each by itself would take
// the CPU from a dozen players.
func (p *throttle) burst() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return 1460 * min(max(1, int(p.bits/8/50/1460)), 8)
}

// take waits for a packet's turn on the link, and returns when it has passed.
func (p *throttle) take(bytes int) time.Time {
	p.mu.Lock()
	if idle := time.Now().Add(-5 * time.Millisecond); p.free.Before(idle) {
		p.free = idle // timers are late by about that much
	}
	p.free = p.free.Add(time.Duration(8 * float64(bytes) / p.bits * float64(time.Second)))
	passed := p.free
	p.mu.Unlock()
	time.Sleep(time.Until(passed))
	return time.Now()
}

func delay(to io.Writer, from io.Reader, size func() int, pass func(bytes int) time.Time) {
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
			wire <- packet{data[:n], pass(n).Add(oneWay)}
		}
	}()
	for p := range wire {
		time.Sleep(time.Until(p.at))
		if _, err := to.Write(p.data); err != nil {
			return
		}
	}
}
