package esmtp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/testenv"
)

// play acts as a server. It writes each line of the script that starts with a digit, waits at
// "pause", and expects every other line from the client. It then hangs up.
func play(t *testing.T, conn net.Conn, script []string) {
	defer conn.Close()
	in := bufio.NewReader(conn)
	for _, line := range script {
		switch {
		case line == "pause":
			time.Sleep(10 * time.Second)
		case '0' <= line[0] && line[0] <= '9':
			io.WriteString(conn, line+"\r\n")
		default:
			if got, err := in.ReadString('\n'); got != line+"\r\n" {
				t.Errorf("the client said %q (%v), want %q", got, err, line)
				return
			}
		}
	}
}

// scripted returns a target whose connections follow the scripts, one each.
func scripted(t *testing.T, scripts ...[]string) Target {
	connect := func(context.Context) (net.Conn, error) {
		near, far := bufferedPipe()
		script := scripts[0]
		scripts = scripts[1:]
		done := make(chan struct{})
		go func() {
			defer close(done)
			play(t, far, script)
		}()
		t.Cleanup(func() {
			near.Close()
			<-done
		})
		return near, nil
	}
	return Target{Name: serverName, Hostname: "client.test", Timeout: time.Minute, Connect: connect}
}

// opening is the script up to the end of the reply to EHLO.
func opening(extensions ...string) []string {
	reply := "250-server.test\r\n"
	for _, extension := range extensions {
		reply += "250-" + extension + "\r\n"
	}
	return []string{"220 ready", "EHLO client.test", reply + "250 HELP"}
}

func mustDial(t *testing.T, target Target) *Client {
	t.Helper()
	c, err := Dial(t.Context(), target)
	testenv.Check(t, err)
	return c
}

func text(message string) Message {
	return Message{Write: func(w io.Writer) error {
		_, err := io.WriteString(w, message)
		return err
	}}
}

func envelopeTo(addresses ...string) Envelope {
	env := Envelope{From: "a@x"}
	for _, addr := range addresses {
		env.Recipients = append(env.Recipients, Recipient{Address: addr})
	}
	return env
}

// outcomes gives each result of Send in one word.
func outcomes(results []error) string {
	var words []string
	for _, err := range results {
		reply, ok := errors.AsType[*Error](err)
		switch {
		case err == nil:
			words = append(words, "sent")
		case errors.Is(err, ErrStale):
			words = append(words, "stale")
		case errors.Is(err, ErrUnanswered):
			words = append(words, "unanswered")
		case ok:
			words = append(words, fmt.Sprint(reply.Code))
		default:
			words = append(words, "failed")
		}
	}
	return strings.Join(words, " ")
}

const (
	mailA = "MAIL FROM:<a@x>"
	rcptB = "RCPT TO:<b@y>"
	rcptC = "RCPT TO:<c@y>"
)

func TestEachRecipientGetsItsOwnResult(t *testing.T) {
	for name, c := range map[string]struct {
		script []string // after the commands of the envelope, which are pipelined
		want   string
		usable bool
	}{
		"accepted": {
			script: []string{"250\r\n250\r\n250", "DATA", "354", "hi", ".", "250"},
			want:   "sent sent", usable: true,
		},
		"one is refused": {
			script: []string{"250\r\n550\r\n250", "DATA", "354", "hi", ".", "250"},
			want:   "550 sent", usable: true,
		},
		"all are refused": {
			script: []string{"250\r\n550\r\n450", "RSET", "250"},
			want:   "550 450", usable: true,
		},
		"the sender is refused": {
			script: []string{"451\r\n503\r\n503", "RSET", "250"},
			want:   "451 451", usable: true,
		},
		"DATA is refused": {
			script: []string{"250\r\n550\r\n250", "DATA", "452", "RSET", "250"},
			want:   "550 452", usable: true,
		},
		"the message is refused": {
			script: []string{"250\r\n450\r\n250", "DATA", "354", "hi", ".", "554"},
			want:   "450 554", usable: true,
		},
		"a hang-up at MAIL":    {want: "stale stale"},
		"421 at MAIL":          {script: []string{"421"}, want: "stale stale"},
		"a hang-up at RCPT":    {script: []string{"250\r\n550"}, want: "550 failed"},
		"a hang-up after 451":  {script: []string{"451"}, want: "451 451"},
		"250 in place of 354":  {script: []string{"250\r\n250\r\n250", "DATA", "250"}, want: "failed failed"},
		"a reply with no code": {script: []string{"250\r\nhello"}, want: "failed failed"},
		"a hang-up at the dot": {
			script: []string{"250\r\n550\r\n250", "DATA", "354", "hi", "."},
			want:   "550 unanswered",
		},
	} {
		runFake(t, name, func(t *testing.T) {
			script := slices.Concat(opening("PIPELINING"), []string{mailA, rcptB, rcptC}, c.script)
			client := mustDial(t, scripted(t, script))
			got := outcomes(client.Send(t.Context(), envelopeTo("b@y", "c@y"), text("hi")))
			if got != c.want || client.Usable() != c.usable {
				t.Errorf("got %q, usable: %t", got, client.Usable())
			}
		})
	}
}

func TestLMTPAnswersForEachRecipient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		target := scripted(t, []string{
			"220", "LHLO client.test", "250",
			mailA, "250", rcptB, "550", rcptC, "250", rcptC, "250", rcptC, "250",
			"DATA", "354", "hi", ".", "452\r\n250",
		})
		target.LMTP = true
		results := mustDial(t, target).Send(t.Context(), envelopeTo("b@y", "c@y", "c@y", "c@y"), text("hi"))
		if got := outcomes(results); got != "550 452 sent unanswered" {
			t.Errorf("got %q", got)
		}
	})
}

func TestMessageThatFailsToRenderIsNeverEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &inbox{}
		l, _ := serve(t, newTestServer(in))
		errRender := errors.New("cannot render")
		for _, binary := range []bool{false, true} {
			c := mustDial(t, targetOf(l))
			results := c.Send(t.Context(), envelopeTo("b@y"), Message{Binary: binary, Write: func(w io.Writer) error {
				io.WriteString(w, "half\r\n")
				return errRender
			}})
			if !errors.Is(results[0], errRender) || c.Usable() != binary {
				t.Errorf("binary: %t: got %v, usable: %t", binary, results[0], c.Usable())
			}
			c.Close()
		}
		synctest.Wait()
		in.want(t, 0)
	})
}

func TestRefusalBeforeTheEndOfTheMessageIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		script := append(opening(), mailA, "250", rcptB, "250", "DATA", "354", "pause", "552-5.3.4 Too\r\n552 5.3.4 big")
		c := mustDial(t, scripted(t, script))
		err := c.Send(t.Context(), envelopeTo("b@y"), text(strings.Repeat("x", 1<<20)))[0]
		if want := "server.test answered the message with: 552 5.3.4 Too big"; err.Error() != want || c.Usable() {
			t.Errorf("got %v, usable: %t", err, c.Usable())
		}
	})
}

func TestCancellingAfterTheFinalDotStillWaitsForTheReply(t *testing.T) {
	for want, ending := range map[string][]string{
		"failed":     {"pause"},
		"sent":       {"354", "hi", ".", "pause", "250"},
		"unanswered": {"354", "hi", ".", "pause", "pause", "pause", "250"},
	} {
		runFake(t, want, func(t *testing.T) {
			script := slices.Concat(opening(), []string{mailA, "250", rcptB, "250", "DATA"}, ending)
			c := mustDial(t, scripted(t, script))
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if got := outcomes(c.Send(ctx, envelopeTo("b@y"), text("hi"))); got != want {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestAddressesForAServerWithoutSMTPUTF8(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		script := append(opening(), mailA, "250", "RCPT TO:<b@xn--bcher-kva.test>", "250", "DATA", "354", "hi", ".", "250")
		results := mustDial(t, scripted(t, script)).Send(t.Context(), envelopeTo("é@y", "b@bücher.test"), text("hi"))
		if got := outcomes(results); got != "553 sent" {
			t.Errorf("got %q", got)
		}
	})
}

func TestClientAndServerAgree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &inbox{}
		l, _ := serve(t, newTestServer(in))
		c := mustDial(t, targetOf(l))
		defer c.Close()
		env := Envelope{From: "é@x", UTF8: true, Return: "FULL", ID: "a=b c", Size: 9, Recipients: []Recipient{
			{Address: `"b c"@y`, Notify: []string{"FAILURE", "DELAY"}, Original: "b+tag@y"},
			{Address: "c@y", Original: "ü@y"},
		}}

		message := text(".a\nb\x00")
		testenv.Check(t, errors.Join(c.Send(t.Context(), env, message)...))
		message.Binary = true
		testenv.Check(t, errors.Join(c.Send(t.Context(), env, message)...))
		if err := c.Check(t.Context(), envelopeTo("b@y", "nobody@y")); !IsPermanent(err) {
			t.Errorf("checking an unknown recipient: %v", err)
		}

		got := in.want(t, 2)
		if !reflect.DeepEqual(got[0].env, env) || got[0].message != ".a\r\nb\x00\r\n" || got[1].message != ".a\nb\x00" {
			t.Errorf("got %+v", got)
		}
	})
}
