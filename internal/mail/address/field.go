package address

import (
	"io"
	"mime"
	"net/mail"
	"regexp"
	"strings"
)

// anyCharset lets names in any charset through, since only the addresses matter here.
var anyCharset = mail.AddressParser{WordDecoder: &mime.WordDecoder{
	CharsetReader: func(_ string, r io.Reader) (io.Reader, error) { return r, nil },
}}

var addressLike = regexp.MustCompile(`[^\s<>(),;:"]*@[^\s<>(),;:"]*`)

// InField returns the addresses in the value of a header field such as From.
func InField(value string) []string {
	list, err := anyCharset.ParseList(strings.ToValidUTF8(value, "?"))
	if err != nil {
		// Scripts and devices leave names unquoted.
		return addressLike.FindAllString(value, -1)
	}
	var addresses []string
	for _, entry := range list {
		addresses = append(addresses, entry.Address)
	}
	return addresses
}
