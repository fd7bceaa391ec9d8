package integration

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

func videoMail(b *testing.B, size int) []byte {
	var mail bytes.Buffer
	streamVideo(b, &mail, size)
	return mail.Bytes()
}

// submit sends a message that has no line with a dot in front, by DATA or in chunks of 1 MiB.
func submit(b *testing.B, addr, from, to string, mail []byte, chunked bool) {
	c := greet(b, addr)
	defer c.conn.Close()
	c.envelope(from, to)
	if !chunked {
		c.say("DATA", "354")
		c.conn.Write(mail)
		c.say(".", "250")
		return
	}
	chunks := 0
	for ; len(mail) > 0; chunks++ { // pipelined, as RFC 3030 allows
		size := min(len(mail), 1<<20)
		c.write(fmt.Sprintf("BDAT %d\r\n", size))
		c.conn.Write(mail[:size])
		mail = mail[size:]
	}
	c.write("BDAT 0 LAST\r\n")
	for range chunks + 1 {
		c.expect("250")
	}
}

// A postfix is a private one, set up for large and frequent mail from a trusted client.
type postfix struct {
	addr, queue string
	pid         int
}

func startBusyPostfix(b *testing.B, nextHop *sink, main string) postfix {
	p := postfix{addr: freeAddress()}
	etc := startPostfix(b, nextHop, "message_size_limit = 0\nmailbox_size_limit = 0\nin_flow_delay = 0\nsmtpd_client_connection_count_limit = 0\n"+
		"smtp_connection_cache_destinations = static:all\ninitial_destination_concurrency = 20\n"+main,
		p.addr+" inet n - n - - smtpd\ndiscard unix - - n - - discard\n")
	waitForPort(b, p.addr)
	p.queue = filepath.Join(etc, "../queue")
	p.pid, _ = strconv.Atoi(strings.TrimSpace(string(testenv.Read(b, p.queue+"/pid/master.pid"))))
	return p
}

func (p postfix) drain(b *testing.B) {
	waitFor(b, "Postfix's queue", func() (empty bool) {
		empty = true
		for _, folder := range []string{"incoming", "active"} {
			filepath.WalkDir(filepath.Join(p.queue, folder), func(_ string, d fs.DirEntry, err error) error {
				empty = empty && (err != nil || d.IsDir())
				return nil
			})
		}
		return empty
	})
}

// BenchmarkAcceptVideo times a 200 MB video from the connection to the 250. Postfix then discards
// it. Each round has an owner of its own, whose file is new to the store.
func BenchmarkAcceptVideo(b *testing.B) {
	mail := videoMail(b, 200e6)
	for _, command := range []string{"DATA", "BDAT"} {
		b.Run(command, func(b *testing.B) {
			s := startSystem(b)
			p := startBusyPostfix(b, s.relay, "default_transport = discard")
			to := func(addr string, settle func()) func(int) figures {
				return func(round int) figures {
					defer settle()
					seconds := timed(func() {
						submit(b, addr, fmt.Sprintf("a%d@sender.test", round), "b@plain.test", mail, command == "BDAT")
					})
					return figures{"MB/s of mail": float64(len(mail)) / 1e6 / seconds}
				}
			}
			compare(b, side{"cmmail", to(s.filter, s.drain)}, side{"Postfix", to(p.addr, func() { p.drain(b) })})
		})
	}
}

const defangFilter = `$AddWarningsInline = 1;
sub filter {
	my ($entity, $name) = @_;
	return action_replace_with_url($entity, "%s", "https://media.sender.test/cm", "The video is at _URL_") if $name =~ /\.mp4$/;
	return action_accept();
}
1;
`

// startMIMEDefang returns the milter's address, and its processes.
func startMIMEDefang(b *testing.B) (addr string, pids []int) {
	dir, addr := peerDir(b, "mimedefang"), freeAddress()
	spool, files := "/dev/shm/"+filepath.Base(dir), dir+"/files" // its manual advises a spool in memory
	socket := spool + "/multiplexor.sock"
	b.Cleanup(func() { os.RemoveAll(spool) })
	output(b, exec.Command("install", "-d", "-m", "700", "-o", "defang", spool, files))
	check(b, os.WriteFile(dir+"/filter", fmt.Appendf(nil, defangFilter, files), 0o644))
	multiplexor := exec.Command(testenv.Tool(b, "mimedefang-multiplexor"), "-D", "-U", "defang", "-z", spool, "-s", socket, "-F", dir+"/filter", "-m", "1", "-x", "10", "-b", "600")
	check(b, multiplexor.Start())
	b.Cleanup(func() { multiplexor.Process.Signal(syscall.SIGTERM); multiplexor.Wait() })
	waitFor(b, "the multiplexor", func() bool { _, err := os.Stat(socket); return err == nil })
	milter := exec.Command(testenv.Tool(b, "mimedefang"), "-D", "-U", "defang", "-z", spool, "-m", socket, "-p", "inet:"+port(addr)+"@127.0.0.1")
	runPeer(b, milter, addr)
	return addr, []int{multiplexor.Process.Pid, milter.Process.Pid}
}

// BenchmarkLinkArrives times a 1080p video, padded to 100 MB, from its first byte until the mail with
// the link is at the next hop. With ffmpeg, that mail waits for its poster, and ffmpeg's memory counts.
func BenchmarkLinkArrives(b *testing.B) {
	video := paddedCamera(b, 10, 100e6)
	mail, relay := []byte(strings.Replace(mailWith(video), "clip.wav", "large.mp4", 1)), newSink(b)
	milter, pids := startMIMEDefang(b)
	p := startBusyPostfix(b, relay, "milter_default_action = tempfail\nsmtpd_milters = inet:"+milter)
	through := func(name, addr string, relay *sink, settle func(letter), pids ...int) side {
		return side{name, func(round int) figures {
			var seconds float64
			var arrived letter
			to := fmt.Sprintf("b%d@plain.test", round)
			peak := peakWhile(pids, func() {
				seconds = timed(func() {
					submit(b, addr, fmt.Sprintf("a%d@sender.test", round), to, mail, false)
					arrived = relay.wait(to)
				})
			})
			if settle(arrived); len(arrived.data) > 100_000 || len(arrived.links(b)) != 1 {
				b.Fatalf("%s sent no link:\n%.2000s", name, arrived.data)
			}
			return figures{"s": seconds, "MiB": peak}
		}}
	}
	plain, converting := startSystem(b), startMediaSystem(b)
	compare(b,
		through("cmmail", plain.filter, plain.relay, func(letter) {}, plain.cmd.Process.Pid),
		through("cmmail with ffmpeg", converting.filter, converting.relay, func(l letter) { waitForReady(b, l.link(b)) }, converting.cmd.Process.Pid),
		through("Postfix and MIMEDefang", p.addr, relay, func(letter) {}, append(pids, p.pid)...))
}

// flood has Postfix's own load generator send mail of 10 KB over 20 connections.
func flood(b *testing.B, addr string, count int, size int) {
	output(b, exec.Command(testenv.Tool(b, "smtp-source"), "-d", "-s", "20", "-m", fmt.Sprint(count), "-l", fmt.Sprint(size), "-M", "client.test", "-f", "a@sender.test", "-t", "b@plain.test", addr))
}

// BenchmarkSmallMail times 2,000 mails of 10 KB until the last is at the next hop.
func BenchmarkSmallMail(b *testing.B) {
	const count = 2000
	s := startSystem(b)
	p := startBusyPostfix(b, s.relay, "")
	to := func(addr string, settle func()) func(int) figures {
		return func(int) figures {
			defer s.relay.forget()
			defer settle()
			return figures{"mails/s": count / timed(func() {
				flood(b, addr, count, 10_000)
				waitFor(b, "the last mail", func() bool { return s.relay.count() == count })
			})}
		}
	}
	compare(b, side{"cmmail", to(s.filter, s.drain)}, side{"Postfix", to(p.addr, func() { p.drain(b) })})
}

// BenchmarkManySenders has 20 senders submit 100 MB each at once, to a fresh server.
func BenchmarkManySenders(b *testing.B) {
	mail := videoMail(b, 100e6)
	compare(b, side{"cmmail", func(int) figures {
		s := startSystem(b)
		defer os.RemoveAll(s.path("data"))
		defer s.stop()
		inParallel(20, 20, func(n int) { submit(b, s.filter, fmt.Sprintf("a%d@sender.test", n), "b@plain.test", mail, false) })
		s.drain()
		return figures{"peak MiB": s.peakMiB()}
	}})
}
