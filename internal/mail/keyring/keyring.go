// Package keyring finds the public key to which a recipient's mail is sealed. [Keyring.Find] looks first among the
// keys that the administrator has imported, and then in the recipient's Web Key Directory.
package keyring

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// ErrNoKey is wrapped by the permanent errors of [Keyring.Find]. After any other error, a later try may succeed.
var ErrNoKey = errors.New("there is no usable key for the recipient")

// A Keyring finds recipients' keys. It is safe for concurrent use.
type Keyring struct {
	Store *storage.Store
	// Directory fetches from Web Key Directories. It is nil if they are not to be asked.
	Directory *safehttp.Client
}

// Name returns the form of an address under which its key is stored. Unlike [address.Owner], it keeps a "+tag".
func Name(addr string) string {
	local, _ := address.Split(addr)
	return strings.ToLower(local) + "@" + address.Domain(addr)
}

// Find returns a key that can be used now. If an imported key cannot be, the directory is not asked for another,
// because the administrator has said which one to trust.
func (k Keyring) Find(ctx context.Context, addr string) (crypto.PublicKey, error) {
	for _, name := range []string{Name(addr), address.Owner(addr)} {
		data, err := Imported(k.Store, name)
		if err != nil {
			return crypto.PublicKey{}, err
		}
		if data != nil {
			return firstUsable(data, func(crypto.PublicKey) bool { return true })
		}
	}

	if k.Directory == nil {
		return crypto.PublicKey{}, fmt.Errorf("%w: none has been imported", ErrNoKey)
	}
	data, err := fetchPublished(ctx, k.Directory, addr)
	if err != nil {
		return crypto.PublicKey{}, err
	}
	return firstUsable(data, func(key crypto.PublicKey) bool { return isOpenPGPKeyOf(key, addr) })
}

func isOpenPGPKeyOf(key crypto.PublicKey, addr string) bool {
	name := Name(addr)
	return key.Kind == "OpenPGP" && slices.ContainsFunc(key.Addresses, func(own string) bool { return Name(own) == name })
}

// firstUsable returns the first key in data that matches, and that can be used now.
func firstUsable(data []byte, matches func(crypto.PublicKey) bool) (crypto.PublicKey, error) {
	keys, err := crypto.ParsePublicKeys(data)
	if err != nil {
		return crypto.PublicKey{}, fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	reason := errors.New("the published key is for another address")
	for _, key := range keys {
		if !matches(key) {
			continue
		}
		if err := key.Check(time.Now()); err != nil {
			reason = err
			continue
		}
		return key, nil
	}
	return crypto.PublicKey{}, fmt.Errorf("%w: %w", ErrNoKey, reason)
}
