package esmtp

// The functions in this file adjust the addresses and parameters of the MAIL and RCPT commands that
// the server receives. Assumptions 10 to 12 in gosmtp.go say why they are needed.

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"cmmail/internal/mail/address"
)

var (
	// orcptParam matches a RCPT command up to the end of its ORCPT. It skips the address, in
	// which quoted text may look like a parameter. The groups are what precedes the parameter,
	// and its value.
	orcptParam = regexp.MustCompile(`^((?:"(?:[^"\\]|\\.)*"|[^">])*>.*?) (?i:ORCPT)=(\S*)`)
	// readableORCPT matches a value of the type utf-8, or of the type rfc822 in printable ASCII.
	readableORCPT = regexp.MustCompile(`^(?i:utf-8);.|^(?i:rfc822);([!-*,-<>-~]|\+[2-6][0-9A-F]|\+7[0-9A-E])+$`)
	// longSizeParam matches a SIZE with enough digits to exceed 32 bits.
	longSizeParam = regexp.MustCompile(`(?i) SIZE=\d{10,20}\b`)
	// dotAtom matches a local part that needs no quotes.
	dotAtom = regexp.MustCompile(`^[^\s()<>\[\]:;@\\,."]+(\.[^\s()<>\[\]:;@\\,."]+)*$`)
)

// dropUnreadableORCPT removes an original recipient of an unknown type, which RFC 3461 §4.2
// allows, or with bytes beyond ASCII. Relays pass those on as they came, and the recipient must
// not be refused for it.
func dropUnreadableORCPT(line []byte) []byte {
	match := orcptParam.FindSubmatch(line)
	if match == nil || readableORCPT.Match(match[2]) {
		return line
	}
	return slices.Concat(match[1], line[len(match[0]):])
}

// clampSizeParam lowers a declared size to what fits in 32 bits, so that a huge message is
// judged by the size limit, and not refused as a syntax error.
func clampSizeParam(line []byte) []byte {
	return longSizeParam.ReplaceAllFunc(line, func(param []byte) []byte {
		// On overflow, ParseUint returns the largest value.
		size, _ := strconv.ParseUint(string(param[len(" SIZE="):]), 10, 64)
		return fmt.Appendf(nil, " SIZE=%d", min(size, math.MaxUint32))
	})
}

// wireForm quotes the local part of an address if it needs that, and reports whether the
// address is fit to pass on.
func wireForm(addr string) (string, bool) {
	if len(addr) > maxAddress || !utf8.ValidString(addr) || strings.ContainsFunc(addr, unicode.IsControl) {
		return "", false
	}
	local, domain := address.Split(addr)
	if addr == "" || dotAtom.MatchString(local) {
		return addr, true
	}
	escaped := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(local)
	return `"` + escaped + `"@` + domain, true
}
