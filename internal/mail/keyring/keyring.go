// Package keyring finds the public key to which a recipient's mail is sealed: among those
// that were imported, and else in the recipient's Web Key Directory.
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
	"slices"
	"strings"
	"syscall"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// ErrNoKey is wrapped by the errors that waiting will not mend.
var ErrNoKey = errors.New("there is no usable key for the recipient")

// A Keyring is safe for concurrent use.
type Keyring struct {
	Store *storage.Store
	// Directory fetches from Web Key Directories. It is nil if they are not to be asked.
	Directory *safehttp.Client
}

// Name returns what an address's key is filed under.
func Name(addr string) string {
	local, _ := address.Split(addr)
	return strings.ToLower(local) + "@" + address.Domain(addr)
}

// Find returns a key that can be used now. An imported key that cannot is not replaced from
// elsewhere: the administrator has said which one to trust.
func (k Keyring) Find(ctx context.Context, addr string) (crypto.PublicKey, error) {
	for _, name := range []string{Name(addr), address.Owner(addr)} {
		if data, err := Imported(k.Store, name); err != nil {
			return crypto.PublicKey{}, err
		} else if data != nil {
			return usable(data, func(crypto.PublicKey) bool { return true })
		}
	}
	if k.Directory == nil {
		return crypto.PublicKey{}, fmt.Errorf("%w: none has been imported", ErrNoKey)
	}
	data, err := k.fetch(ctx, addr)
	if err != nil {
		return crypto.PublicKey{}, err
	}
	return usable(data, func(key crypto.PublicKey) bool {
		return key.Kind == "OpenPGP" && slices.ContainsFunc(key.Addresses, func(claimed string) bool { return Name(claimed) == Name(addr) })
	})
}

func usable(data []byte, fits func(crypto.PublicKey) bool) (crypto.PublicKey, error) {
	keys, err := crypto.ParsePublicKeys(data)
	if err == nil {
		err = errors.New("the published key is for another address")
	}
	for _, key := range keys {
		if fits(key) {
			if err = key.Check(time.Now()); err == nil {
				return key, nil
			}
		}
	}
	return crypto.PublicKey{}, fmt.Errorf("%w: %w", ErrNoKey, err)
}

var zBase32 = base32.NewEncoding("ybndrfg8ejkmcpqxot1uwisza345h769")

// directoryURLs returns those of the advanced and the direct method
// (draft-koch-openpgp-webkey-service, §3.1).
func directoryURLs(addr string) (advanced, direct string) {
	local, _ := address.Split(addr)
	lower := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			r += 'a' - 'A'
		}
		return r
	}, local)
	hash, domain := sha1.Sum([]byte(lower)), address.Domain(addr)
	name := "hu/" + zBase32.EncodeToString(hash[:]) + "?l=" + url.QueryEscape(local)
	return "https://openpgpkey." + domain + "/.well-known/openpgpkey/" + domain + "/" + name, "https://" + domain + "/.well-known/openpgpkey/" + name
}

func (k Keyring) fetch(ctx context.Context, addr string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	unknown := func(err error) bool {
		failure, isDNS := errors.AsType[*net.DNSError](err)
		return isDNS && failure.IsNotFound
	}
	advanced, direct := directoryURLs(addr)
	data, err := k.Directory.Get(ctx, advanced, 1<<20)
	if unknown(err) { // only then may the direct method be tried
		data, err = k.Directory.Get(ctx, direct, 1<<20)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil:
		return data, nil
	case unknown(err) || errors.Is(err, safehttp.ErrGone) || errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w: none has been imported, and their domain publishes none", ErrNoKey)
	case untrusted || safehttp.IsFinal(err):
		return nil, fmt.Errorf("%w: none has been imported, and their domain's Web Key Directory cannot be used: %w", ErrNoKey, err)
	}
	return nil, fmt.Errorf("the recipient's Web Key Directory does not answer: %w", err)
}
