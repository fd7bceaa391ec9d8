package dkim

import (
	"errors"
	"io"
	"mime"
	"net/mail"
	"slices"
	"strings"
)

// A signature names only the fields that the next servers will leave as they are. To name a field that is absent
// forbids adding it (RFC 6376 §5.4), but Postfix adds Date, Message-ID and To, and a list adds its own fields.
// Sender is never named, because lists replace it.
var (
	addressFields = []string{"Reply-To", "To", "Cc"}
	otherFields   = []string{
		"Date", "Message-ID", "In-Reply-To", "References", "MIME-Version", "Content-Type",
		"Content-Transfer-Encoding", "List-Id", "List-Unsubscribe", "List-Unsubscribe-Post",
	}
)

const (
	// maxSignedLinks bounds the Link-Expiration fields that are signed. go-msgauth does not fold the list of
	// names, which must stay within maxLineSize.
	maxSignedLinks = 40
	// maxLineSize is the length past which Postfix breaks a line, even inside a word (smtp_line_length_limit).
	maxLineSize = 998
	// maxFieldSize is the size past which a Postfix that has milters cuts a field short.
	maxFieldSize = 60_000
)

var errNoAuthor = errors.New("the From field is missing or has no domain, so the next server may have to change it")

// fieldsToSign returns the names for the "h" tag of a message with that header.
func fieldsToSign(header string, links int) ([]string, error) {
	fields := splitFields(header)
	if !strings.Contains(strings.Join(fields["from"], ""), "@") {
		return nil, errNoAuthor
	}

	// These are named twice, so that nobody can add a second one above them (RFC 6376 §8.15).
	names := []string{"From", "From"}
	if !slices.ContainsFunc(fields["subject"], isTooLong) {
		names = append(names, "Subject", "Subject")
	}
	for _, name := range slices.Concat(addressFields, otherFields) {
		present := fields[strings.ToLower(name)]
		isRewritten := slices.Contains(addressFields, name) && slices.ContainsFunc(present, mayBeRewritten)
		if len(present) > 0 && !isRewritten && !slices.ContainsFunc(present, isTooLong) {
			names = append(names, name)
		}
	}
	// Only we write Link-Expiration, so it may be named more often than it occurs.
	return append(names, slices.Repeat([]string{"Link-Expiration"}, min(links, maxSignedLinks))...), nil
}

// splitFields returns each field of a header as it is written, by its name in lower case.
func splitFields(header string) map[string][]string {
	fields := map[string][]string{}
	start := 0
	end := 0
	for line := range strings.Lines(header) {
		end += len(line)
		if end < len(header) && (header[end] == ' ' || header[end] == '\t') {
			continue
		}
		field := header[start:end]
		start = end
		if name, _, isField := strings.Cut(field, ":"); isField {
			name = strings.ToLower(strings.TrimSpace(name))
			fields[name] = append(fields[name], field)
		}
	}
	return fields
}

func isTooLong(field string) bool {
	for line := range strings.Lines(field) {
		if len(strings.TrimRight(line, "\r\n")) > maxLineSize {
			return true
		}
	}
	return len(field) > maxFieldSize
}

// addressParser accepts names in any charset, because only the addresses matter.
var addressParser = mail.AddressParser{WordDecoder: &mime.WordDecoder{
	CharsetReader: func(_ string, text io.Reader) (io.Reader, error) { return text, nil },
}}

var lineEndRemover = strings.NewReplacer("\r", "", "\n", "")

// mayBeRewritten reports whether a field has anything but well-formed, fully qualified addresses.
// Postfix completes and tidies the others, and then writes the whole field anew.
func mayBeRewritten(field string) bool {
	_, value, _ := strings.Cut(lineEndRemover.Replace(field), ":")
	addresses, err := addressParser.ParseList(value)
	if err != nil {
		return true
	}
	// Postfix removes the quotes from a local part that needs none.
	if strings.Contains(value, `"@`) {
		return true
	}
	return slices.ContainsFunc(addresses, func(a *mail.Address) bool {
		domain := a.Address[strings.LastIndexByte(a.Address, '@')+1:]
		return !strings.Contains(domain, ".")
	})
}
