// Package secondpass recognises our own mail when the site's MTA hands it back to us, on its way to a mailbox.
// The rules have decided about such mail already, and must not decide again.
//
// Neither the sender nor a trace field can tell, because anyone can write those. So the copy for local recipients
// gets a [Field] with a MAC under the server key, which needs no store and holds on every node of a cluster.
//
// The MAC does not cover the body, which the MTA and its filters may change. Someone who has seen a field can
// therefore use it again, with the same Message-ID and for a while. All that they gain is that their mail is not
// opened, which they can also have by signing it.
package secondpass

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
)

// Field is the name of the header field that carries a mark.
const Field = "CM-Pass"

// lifetime is well beyond the five days for which Postfix keeps mail that it cannot deliver.
const lifetime = 14 * units.Day

// A Mail has what a mark is tied to. That is the Message-ID, or the envelope sender if there is none.
type Mail struct {
	MessageID string
	From      string
}

// Mark returns the value of the [Field] for a mail that is being handed to the site's MTA.
func Mark(key *crypto.Key, mail Mail, now time.Time) string {
	return markUnder(secrets(key)[0], mail, now.Unix())
}

// IsMark reports whether value is a mark that we have put on this mail, and that has not expired.
func IsMark(key *crypto.Key, value string, mail Mail, now time.Time) bool {
	stamp, _, _ := strings.Cut(value, ".")
	made, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil || now.Sub(time.Unix(made, 0)) > lifetime {
		return false
	}
	for _, secret := range secrets(key) {
		// The MTA gives a Message-ID to mail that had none when it was marked.
		for _, marked := range []Mail{mail, {From: mail.From}} {
			if hmac.Equal([]byte(value), []byte(markUnder(secret, marked, made))) {
				return true
			}
		}
	}
	return false
}

// secrets returns the server key, and during a rotation the older ones after it.
func secrets(key *crypto.Key) [][]byte {
	return bytes.Fields(key.Marshal())
}

func markUnder(secret []byte, mail Mail, made int64) string {
	const macSize = 16
	mac := hmac.New(sha256.New, secret)
	fmt.Fprintf(mac, "cmmail second pass\n%d\n", made)
	if mail.MessageID != "" {
		// The sender is left out, because the MTA's address maps and aliases may change it.
		fmt.Fprintf(mac, "id %s", mail.MessageID)
	} else {
		fmt.Fprintf(mac, "from %s", address.Owner(mail.From))
	}
	return fmt.Sprintf("%d.%x", made, mac.Sum(nil)[:macSize])
}
