package postfix

import (
	"net"
	"testing"

	"github.com/emersion/go-milter"

	"cmmail/internal/testenv"
)

// A signingMilter adds a signature to each mail. It speaks version 2 of the protocol.
type signingMilter struct {
	milter.NoOpMilter
}

func (signingMilter) Body(m *milter.Modifier) (milter.Response, error) {
	return milter.RespAccept, m.AddHeader("DKIM-Signature", "v=1")
}

func TestASignerThatMayChangeTheBodyCountsAsAScanner(t *testing.T) {
	for actions, want := range map[milter.OptAction]bool{
		milter.OptAddHeader:                        false,
		milter.OptAddHeader | milter.OptChangeBody: true,
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		testenv.Check(t, err)
		defer listener.Close()
		server := &milter.Server{NewMilter: func() milter.Milter { return signingMilter{} }, Actions: actions}
		go server.Serve(listener)

		site := &Config{Main: Parse("myhostname = mail.test")}
		if got := site.MayScan(t.Context(), "inet:"+listener.Addr().String(), []string{"a.test"}); got != want {
			t.Errorf("with the actions %b: got %t, want %t", actions, got, want)
		}
	}
}
