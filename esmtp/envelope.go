package esmtp

import (
	"fmt"
	"slices"
	"strings"

	"cmmail/internal/mail/address"
)

// pipelineWindow is how many commands may await their replies. The unread replies must fit the
// socket's buffers, or each side would wait for the other (RFC 2920 §3.1).
const pipelineWindow = 50

// sendEnvelope sends MAIL and each RCPT. It returns nil or the refusal for each recipient, and an
// error if the transaction as a whole has failed.
func (c *Client) sendEnvelope(env Envelope, binary bool) ([]error, error) {
	p := pipeline{client: c, results: make([]error, len(env.Recipients))}
	window := 1
	if c.has("PIPELINING") {
		window = pipelineWindow
	}

	useUTF8 := needsUTF8(env) && c.has("SMTPUTF8")
	from, err := c.encodeAddress(env.From, useUTF8)
	if err != nil {
		return p.results, err
	}
	c.send("MAIL FROM:<%s>%s", from, c.mailParams(env, useUTF8, binary))
	p.unanswered = append(p.unanswered, mailCommand)

	for i, rcpt := range env.Recipients {
		if len(p.unanswered) >= window {
			if err := p.readReplies(); err != nil {
				return p.results, err
			}
		}
		to, err := c.encodeAddress(rcpt.Address, useUTF8)
		if err != nil {
			p.results[i] = err
			continue
		}
		c.send("RCPT TO:<%s>%s", to, c.rcptParams(rcpt))
		p.unanswered = append(p.unanswered, i)
	}
	err = p.readReplies()
	return p.results, err
}

// mailCommand stands for MAIL among the indexes of recipients.
const mailCommand = -1

// A pipeline matches replies with the MAIL and RCPT commands that were sent.
type pipeline struct {
	client     *Client
	unanswered []int   // the index of each command's recipient, or mailCommand
	results    []error // by recipient
}

// readReplies reads the reply to each unanswered command. It returns an error if MAIL was refused
// or the connection broke.
func (p *pipeline) readReplies() error {
	c := p.client
	unanswered := p.unanswered
	p.unanswered = nil

	var mailErr error
	for _, i := range unanswered {
		if i == mailCommand {
			_, mailErr = c.expect("MAIL", completed)
			if c.broken {
				return fmt.Errorf("%w: %w", ErrStale, mailErr)
			}
			continue
		}

		// If MAIL was refused, the reply to RCPT must be read but says nothing of the recipient.
		_, err := c.expect("RCPT", completed)
		switch {
		case c.broken && mailErr != nil:
			return mailErr
		case c.broken:
			return err
		case mailErr == nil:
			p.results[i] = err
		}
	}
	return mailErr
}

func needsUTF8(env Envelope) bool {
	if env.UTF8 || !address.IsASCII(env.From) {
		return true
	}
	return slices.ContainsFunc(env.Recipients, func(rcpt Recipient) bool {
		return !address.IsASCII(rcpt.Address)
	})
}

// encodeAddress returns an address in a form that the server can take.
func (c *Client) encodeAddress(addr string, useUTF8 bool) (string, error) {
	if useUTF8 {
		return addr, nil
	}
	ascii, ok := address.ToASCII(addr)
	if !ok {
		return "", Errorf(553, "5.6.7", "%s does not support SMTPUTF8, which the address %s needs", c.target.Name, addr)
	}
	return ascii, nil
}

// mailParams returns the parameters of MAIL, each with a space before it.
//
// It declares 8BITMIME whenever the server offers it. A server that does not is sent the same
// bytes: such servers take them in practice, and converting would break signatures.
func (c *Client) mailParams(env Envelope, useUTF8, binary bool) string {
	var params strings.Builder
	if c.has("SIZE") && env.Size > 0 {
		fmt.Fprintf(&params, " SIZE=%d", env.Size)
	}
	switch {
	case binary && c.has("BINARYMIME"):
		params.WriteString(" BODY=BINARYMIME")
	case c.has("8BITMIME"):
		params.WriteString(" BODY=8BITMIME")
	}
	if useUTF8 {
		params.WriteString(" SMTPUTF8")
	}
	if c.Notifies() && env.Return != "" {
		params.WriteString(" RET=" + env.Return)
	}
	if c.Notifies() && env.ID != "" {
		params.WriteString(" ENVID=" + escapeParam(env.ID, xtextEscape))
	}
	return params.String()
}

// rcptParams returns the parameters of RCPT, each with a space before it.
func (c *Client) rcptParams(rcpt Recipient) string {
	if !c.Notifies() {
		return ""
	}
	params := ""
	if len(rcpt.Notify) > 0 {
		params = " NOTIFY=" + strings.Join(rcpt.Notify, ",")
	}
	if rcpt.Original == "" {
		return params
	}
	if address.IsASCII(rcpt.Original) {
		return params + " ORCPT=rfc822;" + escapeParam(rcpt.Original, xtextEscape)
	}
	return params + " ORCPT=utf-8;" + escapeParam(rcpt.Original, utf8Escape)
}

// The formats of one escaped character in a parameter.
const (
	xtextEscape = "+%02X"    // RFC 3461 §4
	utf8Escape  = `\x{%02X}` // RFC 6533 §3
)

func escapeParam(s, format string) string {
	var escaped strings.Builder
	for _, r := range s {
		if r <= ' ' || r > '~' || r == '+' || r == '=' || r == '\\' {
			fmt.Fprintf(&escaped, format, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}
