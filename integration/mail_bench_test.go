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
	writeVideoMail(b, &mail, size)
	return mail.Bytes()
}

// sendLarge sends a message that has no line with a dot in front, by DATA or in chunks of 1 MiB.
func sendLarge(b *testing.B, addr, from, to string, mail []byte, chunked bool) {
	c := dialSMTP(b, addr)
	defer c.conn.Close()
	c.envelope(from, to)
	if !chunked {
		c.command("DATA", "354")
		c.conn.Write(mail)
		c.command(".", "250")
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

// A postfix is a private Postfix, set up for large and frequent mail from a trusted client.
type postfix struct {
	addr, queue string
	pid         int
}

const busyPostfixMain = `message_size_limit = 0
mailbox_size_limit = 0
in_flow_delay = 0
smtpd_client_connection_count_limit = 0
smtp_connection_cache_destinations = static:all
initial_destination_concurrency = 20
`

func startBusyPostfix(b *testing.B, nextHop *sink, main string) postfix {
	p := postfix{addr: freeAddress()}
	master := p.addr + " inet n - n - - smtpd\ndiscard unix - - n - - discard\n"
	etc := startPostfix(b, nextHop, busyPostfixMain+main, master)
	waitForPort(b, p.addr)
	p.queue = filepath.Join(etc, "../queue")
	p.pid, _ = strconv.Atoi(strings.TrimSpace(readText(b, p.queue+"/pid/master.pid")))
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
			to := func(addr string, settle func()) func(int) measurements {
				return func(round int) measurements {
					defer settle()
					from := fmt.Sprintf("a%d@sender.test", round)
					seconds := timed(func() { sendLarge(b, addr, from, "b@plain.test", mail, command == "BDAT") })
					return measurements{"MB/s of mail": float64(len(mail)) / 1e6 / seconds}
				}
			}

			compare(b,
				contender{name: "cmmail", run: to(s.filter, s.drain)},
				contender{name: "Postfix", run: to(p.addr, func() { p.drain(b) })},
			)
		})
	}
}

const defangFilter = `$AddWarningsInline = 1;
sub filter {
	my ($entity, $name) = @_;
	return action_replace_with_url($entity, "%s", "https://media.sender.test/cm", "The video is at _URL_")
		if $name =~ /\.mp4$/;
	return action_accept();
}
1;
`

// startMIMEDefang returns the milter's address, and its processes.
func startMIMEDefang(b *testing.B) (addr string, pids []int) {
	dir := peerDir(b, "mimedefang")
	addr = freeAddress()
	spool := "/dev/shm/" + filepath.Base(dir) // MIMEDefang's manual advises a spool in memory.
	files := dir + "/files"
	socket := spool + "/multiplexor.sock"
	b.Cleanup(func() { os.RemoveAll(spool) })
	output(b, exec.Command("install", "-d", "-m", "700", "-o", "defang", spool, files))
	check(b, os.WriteFile(dir+"/filter", fmt.Appendf(nil, defangFilter, files), 0o644))

	multiplexor := exec.Command(testenv.Tool(b, "mimedefang-multiplexor"), "-D", "-U", "defang",
		"-z", spool, "-s", socket, "-F", dir+"/filter", "-m", "1", "-x", "10", "-b", "600")
	check(b, multiplexor.Start())
	b.Cleanup(func() {
		multiplexor.Process.Signal(syscall.SIGTERM)
		multiplexor.Wait()
	})
	waitFor(b, "the multiplexor", func() bool {
		_, err := os.Stat(socket)
		return err == nil
	})

	milter := exec.Command(testenv.Tool(b, "mimedefang"), "-D", "-U", "defang",
		"-z", spool, "-m", socket, "-p", "inet:"+port(addr)+"@127.0.0.1")
	runPeer(b, milter, addr)
	return addr, []int{multiplexor.Process.Pid, milter.Process.Pid}
}

// BenchmarkLinkArrives times a 1080p video, padded to 100 MB, from its first byte until the mail with
// the link is at the next hop. With ffmpeg, that mail waits for its poster, and ffmpeg's memory counts.
func BenchmarkLinkArrives(b *testing.B) {
	video := paddedCamera(b, 10, 100e6)
	mail := []byte(mailWithFile("large.mp4", video))
	relay := newSink(b)
	milter, pids := startMIMEDefang(b)
	p := startBusyPostfix(b, relay, "milter_default_action = tempfail\nsmtpd_milters = inet:"+milter)
	through := func(name, addr string, relay *sink, settle func(message), pids ...int) contender {
		return contender{name: name, run: func(round int) measurements {
			var seconds float64
			var arrived message
			to := fmt.Sprintf("b%d@plain.test", round)
			peak := peakMiBDuring(pids, func() {
				seconds = timed(func() {
					sendLarge(b, addr, fmt.Sprintf("a%d@sender.test", round), to, mail, false)
					arrived = relay.wait(to)
				})
			})

			settle(arrived)
			if len(arrived.data) > 100_000 || len(arrived.links(b)) != 1 {
				b.Fatalf("%s sent no link:\n%.2000s", name, arrived.data)
			}
			return measurements{"s": seconds, "MiB": peak}
		}}
	}

	plain := startSystem(b)
	converting := startMediaSystem(b)
	noWait := func(message) {}
	waitForRenditions := func(msg message) { waitForReady(b, msg.link(b)) }
	compare(b,
		through("cmmail", plain.filter, plain.relay, noWait, plain.cmd.Process.Pid),
		through("cmmail with ffmpeg", converting.filter, converting.relay, waitForRenditions,
			converting.cmd.Process.Pid),
		through("Postfix and MIMEDefang", p.addr, relay, noWait, append(pids, p.pid)...),
	)
}

// runSMTPSource has Postfix's load generator send count mails of size bytes over 20 connections.
func runSMTPSource(b *testing.B, addr string, count, size int) {
	output(b, exec.Command(testenv.Tool(b, "smtp-source"), "-d", "-s", "20",
		"-m", fmt.Sprint(count), "-l", fmt.Sprint(size),
		"-M", "client.test", "-f", "a@sender.test", "-t", "b@plain.test", addr))
}

// BenchmarkSmallMail times 2,000 mails of 10 KB until the last is at the next hop.
func BenchmarkSmallMail(b *testing.B) {
	const count = 2000
	s := startSystem(b)
	p := startBusyPostfix(b, s.relay, "")
	to := func(addr string, settle func()) func(int) measurements {
		return func(int) measurements {
			defer s.relay.clear()
			defer settle()
			seconds := timed(func() {
				runSMTPSource(b, addr, count, 10_000)
				waitFor(b, "the last mail", func() bool { return s.relay.count() == count })
			})
			return measurements{"mails/s": count / seconds}
		}
	}

	compare(b,
		contender{name: "cmmail", run: to(s.filter, s.drain)},
		contender{name: "Postfix", run: to(p.addr, func() { p.drain(b) })},
	)
}

// BenchmarkManySenders has 20 senders submit 100 MB each at once, to a fresh server.
func BenchmarkManySenders(b *testing.B) {
	mail := videoMail(b, 100e6)
	compare(b, contender{name: "cmmail", run: func(int) measurements {
		s := startSystem(b)
		defer os.RemoveAll(s.path("data"))
		defer s.stop()
		inParallel(20, 20, func(n int) {
			sendLarge(b, s.filter, fmt.Sprintf("a%d@sender.test", n), "b@plain.test", mail, false)
		})
		s.drain()
		return measurements{"peak MiB": s.peakMiB()}
	}})
}
