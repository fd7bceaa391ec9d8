package esmtp

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// runFake runs a subtest on the clock of testing/synctest.
func runFake(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestHelloNamesTheServerAndItsExtensions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		s.CMAware = true
		enableTLS(t, s)
		c := start(t, s)

		c.say("HELO client.test", "250 server.test\r\n")
		// go-smtp repeats the client's name, and writes a long line in pieces.
		for _, length := range []int{1, 4084, 4085, 4086, 5000} {
			reply := c.say("EHLO "+strings.Repeat("x", length), "250-server.test\r\n")
			for _, want := range []string{"CMAWARE", "STARTTLS", "CHUNKING", "SIZE 1048576"} {
				if !strings.Contains(reply, "250-"+want+"\r\n") {
					t.Errorf("%s is not in %q", want, reply)
				}
			}
		}
	})
}

func TestHandlerGetsTheEnvelope(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &inbox{}
		c := start(t, newTestServer(in))
		c.say(`MAIL FROM:<"a b"@x> SIZE=3 RET=HDRS ENVID=id+2B1 SMTPUTF8`, "250 ")
		c.say("RCPT TO:<b@y> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;old@y", "250 ")
		c.say("RCPT TO:<nobody@y>", "550 5.1.1 No such user")
		c.say("RCPT TO:<c@y> ORCPT=x400;odd NOTIFY=NEVER", "250 ")
		c.say("DATA", "354 ")
		c.say("x\r\n.", "250 2.0.0 Queued as Q1")

		want := Envelope{From: `"a b"@x`, Size: 3, Return: "HDRS", ID: "id+1", UTF8: true, Recipients: []Recipient{
			{Address: "b@y", Notify: []string{"SUCCESS", "DELAY"}, Original: "old@y"},
			{Address: "c@y", Notify: []string{"NEVER"}},
		}}
		got := in.want(t, 1)[0]
		if !reflect.DeepEqual(got.env, want) || got.peer.Hello != "client.test" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestMessagesArriveAsSent(t *testing.T) {
	long := strings.Repeat("x", 10*maxCommandLine) + "\r\n"
	for name, c := range map[string]struct{ sent, want string }{
		"stuffed dots":        {sent: "..a\r\n..\r\n", want: ".a\r\n.\r\n"},
		"a long line":         {sent: long, want: long},
		"a stray CR":          {sent: "a\r\r\n", want: "a\r\r\n"},
		"a dot after bare LF": {sent: "a\n.\nQUIT\r\n", want: "a\n.\nQUIT\r\n"},
		"nothing":             {},
	} {
		runFake(t, name, func(t *testing.T) {
			in := &inbox{}
			client := start(t, newTestServer(in))
			client.beginTransaction()
			client.say("DATA", "354 ")
			client.say(c.sent+".", "250 ")

			client.beginTransaction()
			client.write(fmt.Sprintf("BDAT %d\r\n%sBDAT 0 LAST\r\nNOOP\r\n", len(c.want), c.want))
			client.expect("250 ")
			client.expect("250 2.0.0 Queued as Q1")
			client.expect("250 ")

			for _, got := range in.want(t, 2) {
				if got.message != c.want {
					t.Errorf("got %.100q", got.message)
				}
			}
		})
	}
}

func TestRefusedCommands(t *testing.T) {
	longAddress := strings.Repeat("a", maxAddress) + "@x"
	for name, c := range map[string]struct {
		inTransaction bool
		line, reply   string
		hangsUp       bool
	}{
		"a second sender":   {inTransaction: true, line: "MAIL FROM:<a@x>", reply: "503 "},
		"a long sender":     {line: "MAIL FROM:<" + longAddress + ">", reply: "553 5.1.7"},
		"a long recipient":  {inTransaction: true, line: "RCPT TO:<" + longAddress + ">", reply: "553 5.1.3"},
		"a size of 10 GB":   {line: "MAIL FROM:<a@x> SIZE=10000000000", reply: "552 5.3.4"},
		"AUTH":              {line: "AUTH LOGIN", reply: "502 "},
		"STARTTLS":          {line: "STARTTLS", reply: "502 "},
		"a long command":    {line: strings.Repeat("x", maxCommandLine), reply: "500 ", hangsUp: true},
		"BDAT with no size": {line: "BDAT x", reply: "501 ", hangsUp: true},
		"BDAT with more":    {line: "BDAT 1 FIRST", reply: "501 ", hangsUp: true},
		"a chunk of 4 GiB":  {line: "BDAT 4294967296", reply: "552 ", hangsUp: true},
	} {
		runFake(t, name, func(t *testing.T) {
			client := start(t, newTestServer(&inbox{}))
			if c.inTransaction {
				client.beginTransaction()
			}
			client.say(c.line, c.reply)
			if c.hangsUp {
				client.expectHangUp()
				return
			}
			client.say("NOOP", "250 ")
		})
	}
}

func TestTooLargeAMessageIsRefusedBeforeItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &inbox{}
		c := start(t, newTestServer(in))
		tooMuch := strings.Repeat("x", testMaxSize+1)

		c.beginTransaction()
		c.say("DATA", "354 ")
		c.write(tooMuch + "\r\n")
		c.expect("552 5.3.4")
		c.write("QUIT\r\n.\r\n")

		c.beginTransaction()
		c.say(fmt.Sprint("BDAT ", len(tooMuch)), "552 5.3.4")
		c.write(tooMuch)
		c.say("RCPT TO:<b@y>", "502 ")

		c.beginTransaction()
		c.say("BDAT 3 LAST\r\nx", "250 ")
		in.want(t, 1)
	})
}

func TestLocalFaultIsTemporaryAndHidesItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := start(t, newTestServer(&inbox{messageErr: errors.New("a private path")}))
		c.beginTransaction()
		c.say("DATA", "354 ")
		c.say("QUIT\r\n.", "451 4.3.0 A local fault, try again later\r\n")
		c.say("NOOP", "250 ")
	})
}

func TestSilenceIsATemporaryFailure(t *testing.T) {
	for name, c := range map[string]struct {
		sent    string
		replies []string
	}{
		"before a command": {replies: []string{"421 4.4.2"}},
		"within DATA":      {sent: "DATA\r\nhalf", replies: []string{"354 ", "451 4.4.2"}},
		"within a chunk":   {sent: "BDAT 9 LAST\r\nhalf", replies: []string{"451 4.4.2"}},
		"between chunks":   {sent: "BDAT 4\r\nhalf", replies: []string{"250 ", "421 4.4.2"}},
	} {
		runFake(t, name, func(t *testing.T) {
			in := &inbox{}
			client := start(t, newTestServer(in))
			client.beginTransaction()
			client.write(c.sent)
			for _, reply := range c.replies {
				client.expect(reply)
			}
			client.expectHangUp()
			in.want(t, 0)
		})
	}
}

func TestMessageThatIsCutOffIsNotAccepted(t *testing.T) {
	for _, sent := range []string{"DATA\r\nhalf\r\n", "BDAT 9 LAST\r\nhalf", "BDAT 4\r\nhalf"} {
		synctest.Test(t, func(t *testing.T) {
			in := &inbox{}
			c := start(t, newTestServer(in))
			c.beginTransaction()
			c.write(sent)
			c.conn.Close()
			synctest.Wait()
			in.want(t, 0)
		})
	}
}

func TestCommandsWithoutMailAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := start(t, newTestServer(&inbox{}))
		c.beginTransaction()
		for range 2 * maxCommands {
			c.say("BDAT 3\r\nx", "250 ")
		}
		c.say("BDAT 0 LAST", "250 ")

		for range maxCommands {
			c.say("NOOP", "250 ")
		}
		c.say("NOOP", "421 4.7.0")
		c.expectHangUp()
	})
}

func TestSTARTTLSForgetsWhatCameBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		trust := enableTLS(t, s)
		c := start(t, s)
		c.beginTransaction()
		c.say("STARTTLS\r\nQUIT", "220 ")
		c.handshake(trust)

		c.say("DATA", "502 ")
		c.say("MAIL FROM:<a@x>", "503 5.5.1 Say EHLO again")
		if reply := c.say("EHLO client.test", "250-"); strings.Contains(reply, "STARTTLS") {
			t.Errorf("STARTTLS is offered twice: %q", reply)
		}
		c.beginTransaction()
	})
}

func TestConnectionLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		s.Networks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/24")}
		l, _ := serve(t, s)

		dialRaw(t, l, "127.0.1.1").expect("554 5.7.1")
		first := greet(t, l)
		greet(t, l)
		dialRaw(t, l, "127.0.0.1").expect("421 4.7.0")
		dialRaw(t, l, "127.0.0.2").expect("220 ")
		dialRaw(t, l, "127.0.0.3").expect("421 4.3.2")

		first.say("QUIT", "221 ")
		synctest.Wait()
		greet(t, l)
	})
}

func TestShutdownWaitsOnlyForTransactions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		s.MaxPerClient = 3
		l, stop := serve(t, s)
		idle := greet(t, l)
		busy := greet(t, l)
		busy.beginTransaction()
		stuck := greet(t, l)
		stuck.beginTransaction()

		stop()
		idle.expect("421 4.3.2")
		busy.say("DATA", "354 ")
		busy.say(".", "250 ")
		busy.expect("421 4.3.2")
		time.Sleep(shutdownGrace)
		stuck.expectHangUp()
	})
}
