package dkim

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"cmmail/internal/testenv"
)

func TestOnlyFieldsThatWillStayAreSigned(t *testing.T) {
	const always = "From From Subject Subject"
	longLine := strings.Repeat("<a@b.test>", 100)
	for fields, want := range map[string]string{
		"Received: by us": always,
		"date : today\r\nMESSAGE-ID:\r\n <1@a.test>":        always + " Date Message-ID",
		"X-Note: a\r\n Date: none":                          always,
		"Sender: a@b.test\r\nBcc: a@b.test":                 always,
		"Return-Path: <a@b.test>\r\nContent-Length: 1":      always,
		"List-Id: <l.b.test>":                               always + " List-Id",
		"To: a@b.test,\r\n\t\"Doe, J\" <j@b.test> (Jo)":     always + " To",
		"To: =?koi8-r?B?8NLJ18XU?= <a@b.test>, Jö <ö@b.de>": always + " To",
		"To: undisclosed-recipients:;":                      always + " To",
		"To: a@b.test\r\nCc: carol":                         always + " To",
		"To: a@b.test,\r\n carol\r\nCc: c@b.test":           always + " Cc",
		"To: Doe, J <j@b.test>":                             always,
		"To: a@b.test\r\nTo: carol":                         always,
		"Reply-To: a@localhost":                             always,
		"Cc: a@b.test.":                                     always,
		"Cc: <@relay.test:a@b.test>":                        always,
		"References: " + longLine:                           always,
		"References: " + longLine[:980] + "\r\n <a@b.test>": always + " References",
		"References:" + strings.Repeat("\r\n <a@b>", 9000):  always,
		"Subject: " + longLine:                              "From From",
	} {
		names, err := fieldsToSign("From: a@sender.test\r\n"+fields+"\r\n\r\n", 0)
		if got := strings.Join(names, " "); got != want || err != nil {
			t.Errorf("%.60q: got %q, %v; want %q", fields, got, err, want)
		}
	}
}

func TestMailWithoutAWholeAuthorIsNotSigned(t *testing.T) {
	signer := loadNewKeys(t, "ed25519")
	for _, text := range []string{"Subject: Hi\r\n\r\nFrom: a@sender.test\r\n", "From: alice\r\n\r\n", "\r\n", ""} {
		fields, err := signer.Sign("sender.test", 0, func(w io.Writer) error {
			_, err := io.WriteString(w, text)
			return err
		})
		if fields != "" || !errors.Is(err, errNoAuthor) {
			t.Errorf("%q: got %q, %v", text, fields, err)
		}
	}
}

func TestSignatureAllowsOrdinaryAdditionsOnly(t *testing.T) {
	signer := loadNewKeys(t, "ed25519")
	fields, err := signer.Sign("sender.test", 1, func(w io.Writer) error {
		_, err := io.Copy(w, iotest.OneByteReader(strings.NewReader(message)))
		return err
	})
	testenv.Check(t, err)

	for added, want := range map[string]string{
		"Date": "pass", "Message-ID": "pass", "To": "pass", "List-Id": "pass", "List-Unsubscribe": "pass",
		"Sender": "pass", "Reply-To": "pass", "MIME-Version": "pass",
		"From": "fail", "Subject": "fail",
	} {
		got := resultsOf(t, resolverOf(signer.Keys...), added+": x\r\n"+fields+message)
		if !strings.Contains(got, "dkim="+want) {
			t.Errorf("with %s added: %s", added, got)
		}
	}
}
