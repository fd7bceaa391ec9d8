package integration

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const nginxConf = `daemon off;
worker_processes auto;
pid %[1]s/pid;
error_log %[1]s/log;
events { worker_connections 4096; }
http {
	access_log off;
	sendfile on;
	tcp_nopush on;
	output_buffers 2 64k;
	http2_chunk_size 16k;
	keepalive_requests 1000000;
	open_file_cache max=10000;
	client_body_temp_path %[1]s/tmp;
	proxy_temp_path %[1]s/tmp;
	fastcgi_temp_path %[1]s/tmp;
	uwsgi_temp_path %[1]s/tmp;
	scgi_temp_path %[1]s/tmp;
	server {
		listen %[2]s ssl http2;
		ssl_certificate %[3]s;
		ssl_certificate_key %[4]s;
		ssl_protocols TLSv1.3;
		ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
		root %[1]s/www;
	}
}
`

// viewerClient has one connection of its own, as a viewer does.
func viewerClient(h2 bool) *http.Client {
	return &http.Client{
		Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: h2},
	}
}

// bestPicture finds the name of the highest video rendition in a master playlist.
const bestPicture = `\n(\w+)/index.m3u8\n$`

// segmentsOf lists the segments of a rendition, by their paths below the link.
func segmentsOf(b *testing.B, link, rendition string) []string {
	playlist := get(b, link+"/"+rendition+"/index.m3u8").body
	var paths []string
	for _, name := range regexp.MustCompile(`\d+\.m4s`).FindAllString(playlist, -1) {
		paths = append(paths, "/"+rendition+"/"+name)
	}
	return paths
}

// segmentServer returns a contender in which 200 viewers each fetch 15 segments below base.
// The CPU is that of the process pid and its descendants.
func segmentServer(b *testing.B, protocol, name, base string, segments []string, pid int) contender {
	var viewers [200]*http.Client
	for i := range viewers {
		viewers[i] = viewerClient(protocol == "HTTP2")
		b.Cleanup(viewers[i].CloseIdleConnections)
	}
	resp, err := viewers[0].Head(base + segments[0])
	check(b, err)
	check(b, resp.Body.Close())
	if fmt.Sprint("HTTP", resp.ProtoMajor) != protocol {
		b.Fatalf("%s does not speak %s", name, protocol)
	}

	cpu := func() (total float64) {
		for _, each := range processTree(pid) {
			total += cpuSeconds(b, each)
		}
		return total
	}
	return contender{name: name, run: func(int) measurements {
		var sent atomic.Int64
		before := cpu()
		inParallel(len(viewers), len(viewers), func(n int) {
			for i := range 15 {
				sent.Add(downloadSize(b, viewers[n], base+segments[(n+i)%len(segments)]))
			}
		})
		return measurements{"GB/CPU-s": float64(sent.Load()) / 1e9 / (cpu() - before)}
	}}
}

// BenchmarkSegments has 200 viewers fetch 720p segments over TLS as fast as they can, and counts
// the server's CPU. Sealed media is never cached, so there each request is decrypted.
func BenchmarkSegments(b *testing.B) {
	s := startMediaSystem(b)
	file := videoOfKind(b, "camera", 60)
	link := s.mailAndConvert(file)
	sealed := s.sealedLink(file)
	waitForReady(b, sealed)

	segments := segmentsOf(b, link, submatch(b, bestPicture, get(b, link+"/master.m3u8").body))
	dir := peerDir(b, "nginx")
	addr := freeAddress()
	for _, segment := range segments {
		check(b, os.MkdirAll(filepath.Dir(dir+"/www"+segment), 0o755))
		check(b, os.WriteFile(dir+"/www"+segment, []byte(get(b, link+segment).body), 0o644))
	}

	certificate := newCertificate(b, dir, "media.sender.test")
	check(b, os.WriteFile(dir+"/nginx.conf",
		fmt.Appendf(nil, nginxConf, dir, addr, certificate.certFile, certificate.keyFile), 0o644))
	nginx := exec.Command(testenv.Tool(b, "nginx"), "-e", dir+"/log", "-c", dir+"/nginx.conf")
	runPeer(b, nginx, addr)
	s.stop()
	s.configure(append(certificate.settings(), "http.tls = true")...)
	s.start()

	for _, protocol := range []string{"HTTP1", "HTTP2"} {
		b.Run(protocol, func(b *testing.B) {
			ours := "https://" + s.http + "/cm/"
			compare(b,
				segmentServer(b, protocol, "cmmail", ours+path.Base(link), segments, s.cmd.Process.Pid),
				segmentServer(b, protocol, "cmmail, not cached", ours+path.Base(sealed), segments, s.cmd.Process.Pid),
				segmentServer(b, protocol, "nginx", "https://"+addr, segments, nginx.Process.Pid),
			)
		})
	}
}

// BenchmarkCrowd has 1,000 viewers, each with a link, play 20 s of the lowest renditions in real time.
// As our player does, each asks for a plan every second and reports every other. A segment
// is late if it has not arrived when it is to play. Playing starts a second after the first request.
func BenchmarkCrowd(b *testing.B) {
	const viewers, seconds = 1000, 20
	s := startMediaSystem(b)

	var to, links []string
	for n := range viewers {
		to = append(to, fmt.Sprintf("r%d@plain.test", n))
	}

	s.send(mailWith(testenv.Read(b, videoOfKind(b, "camera", 60))), to...)
	waitFor(b, "the links", func() bool { return s.relay.count() == viewers })
	for _, msg := range s.relay.received() {
		links = append(links, msg.link(b))
	}

	waitForReady(b, links[0])
	s.stop()
	s.configure(append(newCertificate(b, s.dir, "media.sender.test").settings(), "http.tls = true")...)
	compare(b, contender{name: "cmmail", run: func(int) measurements {
		s.start()
		defer s.stop()
		var late, fetched atomic.Int64
		inParallel(viewers, viewers, func(n int) {
			client := viewerClient(true)
			link := strings.Replace(links[n], "http:", "https:", 1)
			defer client.CloseIdleConnections()
			time.Sleep(time.Duration(rand.Int64N(int64(4 * time.Second))))
			missing := seconds // one of sound and one of picture every 2 s
			playLowest(b, client, link, seconds, func(segment int, isLate bool) {
				fetched.Add(1)
				if 2*segment < seconds {
					missing--
				}
				if isLate {
					late.Add(1)
				}
			})
			late.Add(int64(max(0, missing)))
		})

		return measurements{
			"late":     float64(late.Load()),
			"segments": float64(fetched.Load()),
			"peak MiB": s.peakMiB(),
			"CPU-s":    cpuSeconds(b, s.cmd.Process.Pid),
		}
	}})
}

// playLowest reports a link of 200 kbit/s, and fetches what is planned for the next four seconds.
func playLowest(b *testing.B, client *http.Client, link string, seconds int, arrived func(segment int, late bool)) {
	postJSON := func(route string, body, answer any) {
		text, _ := json.Marshal(body)
		resp, err := client.Post(link+route, "application/json", bytes.NewReader(text))
		check(b, err)
		defer resp.Body.Close()
		text, _ = io.ReadAll(resp.Body)
		if resp.StatusCode >= 300 || (answer != nil && json.Unmarshal(text, answer) != nil) {
			b.Fatalf("%s: %s %s", route, resp.Status, text)
		}
	}

	zero := time.Now().Add(time.Second)
	next := map[string]int{"audio": 0, "video": 0}
	for tick := 0; tick < seconds; tick++ {
		position := max(0, time.Since(zero).Seconds())
		var plan planAnswer
		postJSON("/plan", map[string]any{
			"transfers":  []any{map[string]int{"bytes": 25_000, "seconds": 1}},
			"position_s": position,
			"next":       next,
			"showing":    "v180",
		}, &plan)

		for _, step := range plan.Steps {
			if float64(2*step.Segment) < position+4 {
				downloadSize(b, client, fmt.Sprintf("%s/%s/%d.m4s?play", link, step.Rendition, step.Segment))
				next[step.Kind] = step.Segment + 1
				arrived(step.Segment, time.Since(zero).Seconds() > float64(2*step.Segment))
			}
		}

		if tick%2 == 1 {
			postJSON("/played", map[string]any{"ranges": [][2]float64{{0, position}}, "playing": true}, nil)
		}
		time.Sleep(time.Until(zero.Add(time.Duration(tick) * time.Second)))
	}
}
