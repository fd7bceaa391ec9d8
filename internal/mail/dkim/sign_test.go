package dkim

import (
	"errors"
	"io"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

const message = "From: alice@sender.test\r\nSubject: Hi\r\nLink-Expiration: <link> date\r\n\r\nHello\r\n"

// sign returns message with its signatures.
func sign(t *testing.T, signer *Signer, links int) string {
	t.Helper()
	fields, err := signer.Sign("sender.test", links, func(w io.Writer) error {
		_, err := io.WriteString(w, message)
		return err
	})
	testenv.Check(t, err)
	return fields + message
}

func TestDomainWithoutAKeyIsNotSigned(t *testing.T) {
	signer := loadNewKeys(t, "ed25519")
	if !signer.Has("sender.test") || signer.Has("other.test") {
		t.Error("Has does not follow the keys")
	}
	fields, err := signer.Sign("other.test", 0, func(io.Writer) error {
		return errors.New("the message was rendered for nothing")
	})
	if fields != "" || err != nil {
		t.Errorf("got %q, %v", fields, err)
	}
}

func TestFailedWriteGivesNoSignature(t *testing.T) {
	failure := errors.New("the disk failed")
	fields, err := loadNewKeys(t, "ed25519").Sign("sender.test", 0, func(w io.Writer) error {
		io.WriteString(w, message)
		return failure
	})
	if fields != "" || !errors.Is(err, failure) {
		t.Errorf("got %q, %v", fields, err)
	}
}

func TestManyLinksKeepLinesLegal(t *testing.T) {
	for line := range strings.SplitSeq(sign(t, loadNewKeys(t, "ed25519"), 500), "\r\n") {
		if len(line) > 998 {
			t.Errorf("a line has %d bytes", len(line))
		}
	}
}
