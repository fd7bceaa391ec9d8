package esmtp

// These tests run go-smtp alone, without our framing. Each pins the assumption that has its number
// in gosmtp.go.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// A probe is both go-smtp's connection and its session, and records what go-smtp does with them.
// In its events, "< " marks a Read, "> " marks a Write, and the rest are calls.
type probe struct {
	net.Conn
	input   []string              // one for each Read
	readErr error                 // if set, Read returns it once after the input, before io.EOF
	refusal error                 // what Mail and the AUTH exchange return
	data    func(io.Reader) error // the body of Data; nil to read the message and record it

	mu     sync.Mutex
	events []string
}

func (p *probe) record(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events, fmt.Sprintf(format, args...))
}

func (p *probe) Read(b []byte) (int, error) {
	if len(p.input) == 0 && p.readErr != nil {
		err := p.readErr
		p.readErr = nil
		return 0, err
	}
	if len(p.input) == 0 {
		return 0, io.EOF
	}
	n := copy(b, p.input[0])
	p.record("< %s", b[:n])
	p.input[0] = p.input[0][n:]
	if p.input[0] == "" {
		p.input = p.input[1:]
	}
	return n, nil
}

func (p *probe) Write(b []byte) (int, error) {
	p.record("> %s", b)
	return len(b), nil
}

func (p *probe) Close() error {
	p.record("Close")
	return nil
}

func (p *probe) Mail(from string, opts *smtp.MailOptions) error {
	p.record("Mail %s %d", from, opts.Size)
	return p.refusal
}

func (p *probe) Rcpt(to string, _ *smtp.RcptOptions) error {
	p.record("Rcpt %s", to)
	return nil
}

func (p *probe) Data(r io.Reader) error {
	if p.data != nil {
		return p.data(r)
	}
	message, err := io.ReadAll(r)
	p.record("Data %q, failed: %t", message, err != nil)
	return err
}

func (p *probe) Reset() {
	p.record("Reset")
}

func (p *probe) Logout() error {
	p.record("Logout")
	return nil
}

func (p *probe) AuthMechanisms() []string {
	return []string{sasl.Login}
}

func (p *probe) Auth(string) (sasl.Server, error) {
	return &loginExchange{login: func(user, password string) error {
		p.record("Login %s %s", user, password)
		return p.refusal
	}}, nil
}

// run has go-smtp, configured as in production, serve the input. It returns the events up to the
// end of Shutdown, and those of goroutines that outlive it.
func (p *probe) run(t *testing.T, input ...string) []string {
	p.input = input
	synctest.Test(t, func(*testing.T) {
		library := newLibraryServer(context.Background(), newTestServer(nil))
		library.Backend = smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return p, nil })

		l := newPipeListener()
		go func() {
			l.conns <- p
			l.Close()
		}()
		library.Serve(l)
		library.Shutdown(context.Background())
		p.record("Shutdown")
		time.Sleep(time.Minute)
	})
	return p.events
}

// wantRun checks that some consecutive events start with the given prefixes.
func wantRun(t *testing.T, events []string, prefixes ...string) {
	t.Helper()
	for i := 0; i+len(prefixes) <= len(events); i++ {
		if slices.EqualFunc(events[i:i+len(prefixes)], prefixes, strings.HasPrefix) {
			return
		}
	}
	t.Errorf("want the events %q in a row, got %.100q", prefixes, events)
}

const (
	ehloLine = "EHLO client.test\r\n"
	mailLine = "MAIL FROM:<a@x>\r\n"
	rcptLine = "RCPT TO:<b@y>\r\n"
)

func TestGoSMTP01ReadsOnlyAfterAnswering(t *testing.T) {
	long := "NOOP " + strings.Repeat("x", maxCommandLine) + "\r\n"
	events := new(probe).run(t, ehloLine, mailLine, rcptLine, long)
	wantRun(t, events, "> 220 ", "< EHLO", "> 250-")
	wantRun(t, events, "> 250 ", "< MAIL", "Mail", "> 250 ", "< RCPT", "Rcpt", "> 250 ", "< NOOP")
	wantRun(t, events, "< x", "> 250 ", "Logout")
}

func TestGoSMTP02StartsAWriteForEachLine(t *testing.T) {
	events := new(probe).run(t, ehloLine, "EHLO "+strings.Repeat("x", 5000)+"\r\n")
	wantRun(t, events, "> 250-", "> 250-", "> 250-")
	for _, event := range events {
		if strings.Contains(strings.TrimSuffix(event, "\n"), "\n") {
			t.Errorf("a write goes on after the end of a line: %.100q", event)
		}
	}
}

func TestGoSMTP03RSETAbandonsTheTransaction(t *testing.T) {
	events := new(probe).run(t, ehloLine, mailLine, rcptLine, "RSET\r\n", rcptLine, mailLine)
	wantRun(t, events, "< RSET", "Reset", "> 250 ", "< RCPT", "> 50", "< MAIL", "Mail")

	events = new(probe).run(t, ehloLine, mailLine, rcptLine, "BDAT 2\r\n", "ab", "RSET\r\n", "BDAT 0 LAST\r\n")
	wantRun(t, events, `Data "ab", failed: true`)
	wantRun(t, events, "> 502 ")
}

func TestGoSMTP04RepliesToHello(t *testing.T) {
	events := new(probe).run(t, "HELO client.test\r\n", ehloLine, "STARTTLS\r\n")
	wantRun(t, events, "< HELO", "> 250 ", "< EHLO")
	wantRun(t, events, "Reset", "> 250-Hello client.test\r\n")
	wantRun(t, events, "> 250-SIZE\r\n")
	wantRun(t, events, "> 250-AUTH LOGIN\r\n")
	wantRun(t, events, "< STARTTLS", "> 502 ")
	for _, event := range events {
		if strings.HasPrefix(event, "> 250") && strings.Contains(event, "STARTTLS") {
			t.Errorf("it offers %q", event)
		}
	}
}

func TestGoSMTP05TakesTheLineAfter334AsAnAnswer(t *testing.T) {
	// QUIT happens to be the base64 of "AB\x13".
	events := new(probe).run(t, ehloLine, "AUTH LOGIN\r\n", "Ym9i\r\n", "QUIT\r\n")
	wantRun(t, events, "< AUTH", "> 334 ", "< Ym9i", "> 334 ", "< QUIT", "Login bob AB\x13", "> 235 ")
}

func TestGoSMTP06CallsDataBeforeReadingTheMessage(t *testing.T) {
	p := &probe{}
	p.data = func(r io.Reader) error {
		_, isPipe := r.(*io.PipeReader)
		p.record("Data, pipe: %t", isPipe)
		return nil
	}
	events := p.run(t, ehloLine, mailLine, rcptLine, "DATA\r\n", ".\r\n", "NOOP\r\n")
	wantRun(t, events, "< DATA", "> 354 ", "Data, pipe: false", "< .\r\n", "> 250 ", "Reset", "< NOOP")
}

func TestGoSMTP07RunsDataConcurrentlyAfterBDAT(t *testing.T) {
	p := &probe{}
	p.data = func(r io.Reader) error {
		_, err := io.ReadAll(r)
		time.Sleep(time.Second) // on the test's clock, which moves only when all else has run
		_, isPipe := r.(*io.PipeReader)
		p.record("Data, pipe: %t", isPipe)
		return err
	}
	events := p.run(t, ehloLine, mailLine, rcptLine, "BDAT 2\r\n", "ab", "RSET\r\n")
	wantRun(t, events, "Reset", "> 250 ", "Logout", "Close", "Shutdown", "Data, pipe: true")
}

func TestGoSMTP08ReadsExactlyTheChunk(t *testing.T) {
	const chunk = "QUIT\r\n"
	events := new(probe).run(t, ehloLine, mailLine, rcptLine, "bdat  6  last\r\n", chunk, "NOOP\r\n")
	wantRun(t, events, "< QUIT", `Data "QUIT\r\n", failed: false`, "> 250 ", "Reset", "< NOOP")

	events = new(probe).run(t, ehloLine, "BDAT 6\r\n", chunk, "NOOP\r\n")
	wantRun(t, events, "< BDAT", "> 502 ", "< QUIT", "< NOOP", "> 250 ")

	cut := &probe{readErr: libraryError(incomplete(io.ErrUnexpectedEOF))}
	events = cut.run(t, ehloLine, mailLine, rcptLine, "BDAT 6 LAST\r\n", "abc")
	wantRun(t, events, "< abc", "> 451 4.4.2 ")
	wantRun(t, events, `Data "abc", failed: true`)
}

func TestGoSMTP09SendsAnSMTPErrorAsItIs(t *testing.T) {
	refusing := &probe{refusal: libraryError(Errorf(550, "5.7.1", "No"))}
	events := refusing.run(t, ehloLine, mailLine, "AUTH LOGIN Ym9i\r\n", "cHc=\r\n")
	wantRun(t, events, "Mail", "> 550 5.7.1 No\r\n")
	wantRun(t, events, "Login", "> 550 5.7.1 No\r\n")

	withoutStatus := &probe{refusal: libraryError(Errorf(450, "", "Later"))}
	wantRun(t, withoutStatus.run(t, ehloLine, mailLine), "> 450 4.0.0 Later\r\n")

	for _, message := range [][]string{{"DATA\r\n", ".\r\n"}, {"BDAT 2 LAST\r\n", "ab"}} {
		accepting := &probe{data: func(r io.Reader) error {
			io.Copy(io.Discard, r)
			return &smtp.SMTPError{Code: 250, EnhancedCode: smtp.EnhancedCode{2, 0, 0}, Message: "Queued as 7"}
		}}
		events := accepting.run(t, append([]string{ehloLine, mailLine, rcptLine}, message...)...)
		wantRun(t, events, "> 250 2.0.0 Queued as 7\r\n", "Reset")
	}
}

func TestGoSMTP10ReadsSizeAs32Bits(t *testing.T) {
	const huge = "MAIL FROM:<a@x> SIZE=4294967296\r\n"
	events := new(probe).run(t, ehloLine, huge, string(clampSizeParam([]byte(huge))))
	wantRun(t, events, "< "+huge, "> 501 ", "< MAIL", "Mail a@x 4294967295")
}

func TestGoSMTP11RefusesTheORCPTsThatWeDrop(t *testing.T) {
	for value, readable := range map[string]bool{
		"rfc822;b@y":        true,
		"RFC822;b+2Btag@y":  true,
		`utf-8;b\x{E9}@y`:   true,
		"utf-8;bé@y":        true,
		"x400;c=us":         false,
		"unknown;b@y":       false,
		"rfc822;bé@y":       false,
		"rfc822;b+C3+A9@y":  false,
		"rfc822;b+tag@y":    false,
		"rfc822;":           false,
		"b@y":               false,
		"rfc822;b+0D+0A@y":  false,
		"rfc822;list=b@y.z": false,
	} {
		line := "RCPT TO:<b@y> ORCPT=" + value + "\r\n"
		accepted := slices.Contains(new(probe).run(t, ehloLine, mailLine, line), "Rcpt b@y")
		kept := string(dropUnreadableORCPT([]byte(line))) == line
		if accepted != readable || kept != readable {
			t.Errorf("%s: go-smtp accepts it: %t; we keep it: %t; want %t", value, accepted, kept, readable)
		}
	}
}

func TestGoSMTP12UnquotesLocalParts(t *testing.T) {
	events := new(probe).run(t, ehloLine, `MAIL FROM:<"a b"@x>`+"\r\n", `RCPT TO:<"b\"\\c"@y>`+"\r\n")
	wantRun(t, events, "Mail a b@x")
	wantRun(t, events, `Rcpt b"\c@y`)
}

func TestGoSMTP13EndsQuietlyAtEOF(t *testing.T) {
	wantRun(t, new(probe).run(t, ehloLine, mailLine), "Mail", "> 250 ", "Logout", "Close", "Shutdown")
}

func TestLibraryErrorLeavesOtherErrorsAlone(t *testing.T) {
	for _, err := range []error{nil, io.EOF} {
		if got := libraryError(err); !errors.Is(got, err) {
			t.Errorf("%v became %v", err, got)
		}
	}
}
