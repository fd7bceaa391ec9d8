package keyring

import (
	"context"
	"crypto/sha1"
	"crypto/tls"
	"encoding/base32"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"syscall"
	"time"

	"cmmail/internal/mail/address"
	"cmmail/internal/network/safehttp"
)

const (
	directoryTimeout = time.Minute
	maxPublishedSize = 1 << 20
)

var zBase32 = base32.NewEncoding("ybndrfg8ejkmcpqxot1uwisza345h769")

// fetchPublished returns what an address's Web Key Directory has for it.
func fetchPublished(ctx context.Context, client *safehttp.Client, addr string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, directoryTimeout)
	defer cancel()

	advanced, direct := directoryURLs(addr)
	data, err := client.Get(ctx, advanced, maxPublishedSize)
	// The direct method may be tried only if the host of the advanced one does not exist.
	if isUnknownHost(err) {
		data, err = client.Get(ctx, direct, maxPublishedSize)
	}
	if err != nil {
		return nil, directoryError(err)
	}
	return data, nil
}

// directoryError explains a failed request to the sender. It wraps ErrNoKey if the failure is permanent.
func directoryError(err error) error {
	if isUnknownHost(err) || errors.Is(err, safehttp.ErrGone) || errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w: none has been imported, and their domain publishes none", ErrNoKey)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || safehttp.IsFinal(err) {
		const reason = "none has been imported, and their domain's Web Key Directory cannot be used"
		return fmt.Errorf("%w: %s: %w", ErrNoKey, reason, err)
	}
	return fmt.Errorf("the recipient's Web Key Directory does not answer: %w", err)
}

func isUnknownHost(err error) bool {
	failure, isDNS := errors.AsType[*net.DNSError](err)
	return isDNS && failure.IsNotFound
}

// directoryURLs returns where the advanced and the direct method publish an address's key
// (draft-koch-openpgp-webkey-service, §3.1).
func directoryURLs(addr string) (advanced, direct string) {
	local, _ := address.Split(addr)
	domain := address.Domain(addr)
	hash := sha1.Sum([]byte(lowerASCII(local)))
	file := "hu/" + zBase32.EncodeToString(hash[:]) + "?l=" + url.QueryEscape(local)

	advanced = "https://openpgpkey." + domain + "/.well-known/openpgpkey/" + domain + "/" + file
	direct = "https://" + domain + "/.well-known/openpgpkey/" + file
	return advanced, direct
}

// lowerASCII puts only the letters A to Z in lower case, as the draft asks.
func lowerASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, s)
}
