package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// costlyMail returns messages that take much memory to read, by name.
func costlyMail() map[string]string {
	nested := "\r\nx\r\n"
	for range 10 {
		nested = strings.Repeat("a:\r\n", 25_000) + "Content-Type: message/rfc822\r\n\r\n" + nested
	}
	var parameters strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&parameters, ";%x=", i)
	}
	signatures := strings.Repeat("DKIM-Signature: v=1; a=rsa-sha256; c=relaxed/relaxed; d=far.test; s=s;\r\n"+
		" h=from"+strings.Repeat(":a", 1500)+"; bh=AAAA; b=AAAA\r\n", 5)
	// This one stays within the allowance of a session, and fills every buffer that it can.
	media := testenv.Multipart("mixed", testenv.Attachment("clip.wav", testenv.WAV(1_500_000, 1)))
	encoded := testenv.Multipart("digest", testenv.Attachment("mail.eml", []byte(media)))

	return map[string]string{
		"parts":      testenv.Multipart("mixed", slices.Repeat([]string{"Content-Type: a/b\r\n\r\nxxxxx"}, 9900)...),
		"fields":     strings.Repeat("X: y\r\n", 62_000) + "\r\nx\r\n",
		"nested":     nested,
		"parameters": "Content-Type: text/plain" + parameters.String() + "\r\n\r\nx\r\n",
		"media":      signatures + "From: x@far.test\r\n" + encoded,
	}
}

// BenchmarkStalledSessions has strangers stop just before the end of a costly message, and then
// finish it all at once. It reports the server's peak resident memory at both times. The target
// for 50 sessions is 150 MiB, and 500 sessions fill the listener.
func BenchmarkStalledSessions(b *testing.B) {
	for _, sessions := range []int{50, 500} {
		for name, mail := range costlyMail() {
			b.Run(fmt.Sprintf("%d/%s", sessions, name), func(b *testing.B) {
				for b.Loop() {
					stallAndFinish(b, sessions, mail)
				}
			})
		}
	}
}

func stallAndFinish(b *testing.B, sessions int, mail string) {
	const perClient = 50
	s := startSystem(b, "smtp.max_connections = 501") // One more lets an ordinary mail in.
	defer s.kill()
	var clients []*session
	for i := range sessions {
		c := dialFrom(b, fmt.Sprint("127.0.0.", 2+i/perClient), s.mx)
		c.expect("220")
		c.command("EHLO client.test", "250")
		c.envelope("x@far.test", "a@sender.test")
		c.command("DATA", "354")
		c.write(mail)
		clients = append(clients, c)
	}
	s.waitUntilIdle()
	wantContains(b, sendMail(b, s.mx, "x@far.test", plainMail, "a@sender.test"), "250")
	finishStalled(b, s, clients)
}

func finishStalled(b *testing.B, s *system, clients []*session) {
	b.ReportMetric(s.peakMiB(), "stalled-MiB")

	s.relay.down() // What delivery takes is not the subject here.
	for _, c := range clients {
		c.write(".\r\n")
	}
	for _, c := range clients {
		c.expect("250")
	}
	b.ReportMetric(s.peakMiB(), "finished-MiB")
}

// BenchmarkStalledLargeFiles is [BenchmarkStalledSessions] for 50 sessions of our own users, whose declared size has
// their mail searched for large files.
func BenchmarkStalledLargeFiles(b *testing.B) {
	page := func(size int) string {
		return "Content-Type: text/html\r\n\r\n<img src='data:" + strings.Repeat("x", size) + "'>"
	}
	document := testenv.Attachment("a.zip", slices.Repeat(plansZIP, 15))
	files := testenv.Multipart("related", page(100_000), document, document)
	encoded := testenv.Multipart("digest", testenv.Attachment("mail.eml", []byte(files)))
	for name, mail := range map[string]string{
		"media": costlyMail()["media"],
		"files": testenv.Multipart("mixed", page(100_000), document, encoded),
		"tag":   testenv.Multipart("mixed", document, page(4_000_000)),
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				s := startSystem(b, "rule = [{other_files = '7MB'}]")
				var clients []*session
				for range 50 {
					c := dialSMTP(b, s.filter)
					c.command("MAIL FROM:<a@sender.test> SIZE=10000000", "250")
					c.command("RCPT TO:<b@plain.test>", "250")
					c.command("DATA", "354")
					c.write(mail)
					clients = append(clients, c)
				}
				s.waitUntilIdle()
				finishStalled(b, s, clients)
				s.kill()
			}
		})
	}
}

// waitUntilIdle returns when the server has used no processor time for a while.
func (s *system) waitUntilIdle() {
	const quiet = 500 * time.Millisecond
	used := 0.0
	since := time.Now()
	waitFor(s.t, "the server to be idle", func() bool {
		if now := cpuSeconds(s.t, s.cmd.Process.Pid); now != used {
			used = now
			since = time.Now()
		}
		return time.Since(since) > quiet
	})
}
