package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/keyring"
	"cmmail/mta"
)

// A PublicKey is the key that one address's mail is sealed to.
type PublicKey struct {
	Address     string `json:"address"`
	Kind        string `json:"kind"`
	Fingerprint string `json:"fingerprint"`
	Unusable    string `json:"unusable,omitempty"` // the reason, if it is
}

func yieldKeys(keys map[string][]byte, yield func(PublicKey) error) error {
	for _, addr := range slices.Sorted(maps.Keys(keys)) {
		shown := PublicKey{Address: addr}
		parsed, err := crypto.ParsePublicKeys(keys[addr])
		if err == nil {
			shown.Kind, shown.Fingerprint, err = parsed[0].Kind, parsed[0].Fingerprint, parsed[0].Check(time.Now())
		}
		if err != nil {
			shown.Unusable = err.Error()
		}
		if err := yield(shown); err != nil {
			return err
		}
	}
	return nil
}

// A KeyFile holds public keys. With an Address, its one key is for that, whatever it claims.
type KeyFile struct {
	Data    []byte
	Address string
}

// ImportKeys files each key under its addresses, and yields them. It imports all or none.
var ImportKeys = define("key import", func(sys *System, file KeyFile, yield func(PublicKey) error) error {
	keys, err := crypto.ParsePublicKeys(file.Data)
	if err != nil {
		return err
	}
	byAddress := map[string][]crypto.PublicKey{}
	for _, key := range keys {
		if file.Address != "" {
			key.Addresses = []string{file.Address}
		}
		if key.Addresses = slices.DeleteFunc(key.Addresses, func(addr string) bool { return !address.IsPlain(addr) }); len(key.Addresses) == 0 {
			return fmt.Errorf("the key %s names no mail address: give one after the file", key.Fingerprint)
		}
		for _, addr := range key.Addresses {
			byAddress[keyring.Name(addr)] = append(byAddress[keyring.Name(addr)], key)
		}
	}
	filed := map[string][]byte{}
	for addr, offered := range byAddress {
		if filed[addr], err = sys.chooseKey(addr, offered); err != nil {
			return err
		}
	}
	if err := keyring.Import(sys.Store, filed); err != nil {
		return err
	}
	return yieldKeys(filed, yield)
}).creating()

// chooseKey returns the one usable key among those offered for an address. Failing that, it
// takes news of the key in use, such as that it has been revoked.
func (sys *System) chooseKey(addr string, offered []crypto.PublicKey) ([]byte, error) {
	usable := slices.DeleteFunc(slices.Clone(offered), func(k crypto.PublicKey) bool { return k.Check(time.Now()) != nil })
	if slices.ContainsFunc(usable, func(k crypto.PublicKey) bool { return k.Fingerprint != usable[0].Fingerprint }) {
		return nil, fmt.Errorf("there are several keys for %s: export only the one to use", addr)
	} else if len(usable) > 0 {
		return usable[0].Data, nil
	}
	stored, err := keyring.Imported(sys.Store, addr)
	inUse, _ := crypto.ParsePublicKeys(stored)
	for _, key := range offered {
		if len(inUse) > 0 && key.Fingerprint == inUse[0].Fingerprint {
			return key.Data, nil
		}
	}
	return nil, cmp.Or(err, fmt.Errorf("the key for %s is of no use: %w", addr, offered[0].Check(time.Now())))
}

// ListKeys yields the imported keys.
var ListKeys = define("key list", func(sys *System, _ struct{}, yield func(PublicKey) error) error {
	keys, err := keyring.AllImported(sys.Store)
	if err != nil {
		return err
	}
	return yieldKeys(keys, yield)
})

// RemoveKey removes the key of an address, and yields it.
var RemoveKey = define("key remove", func(sys *System, addr string, yield func(PublicKey) error) error {
	name := keyring.Name(addr)
	key, err := keyring.Imported(sys.Store, name)
	if err == nil && key == nil {
		err = fmt.Errorf("there is no key for %q: cmstore key list shows the addresses", addr)
	}
	if err == nil {
		err = keyring.Import(sys.Store, map[string][]byte{name: nil})
	}
	if err != nil {
		return err
	}
	return yieldKeys(map[string][]byte{name: key}, yield)
})

// A Rotation is the outcome of replacing the server key.
type Rotation struct {
	Key     string   `json:"key"` // the public half of the new one
	File    string   `json:"file"`
	Damaged []string `json:"damaged,omitempty"` // queue entries that could not be read
}

// RotateKey replaces the server key.
var RotateKey = define("key rotate", func(sys *System, _ struct{}, yield func(Rotation) error) error {
	r := Rotation{File: sys.Config.KeyFile}
	err := sys.Store.RotateKey(func() (err error) {
		r.Damaged, err = mta.RekeyQueue(sys.MTA, sys.Config, sys.Store)
		return err
	})
	if r.Key = sys.Store.Key().String(); err != nil {
		return err
	}
	return yield(r)
})
