package admin

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/keyring"
	"cmmail/mta"
)

// The commands on keys.
var (
	// ImportKeys stores each key under its addresses, and yields them. It imports all or none.
	ImportKeys = define("key import", importKeys).creatingStore()
	// ListKeys yields the imported keys.
	ListKeys = define("key list", listKeys)
	// RemoveKey removes the key of an address, and yields it.
	RemoveKey = define("key remove", removeKey)
	// RotateKey replaces the server key.
	RotateKey = define("key rotate", rotateKey)
)

// A PublicKey is the key that one address's mail is sealed to.
type PublicKey struct {
	Address     string `json:"address"`
	Kind        string `json:"kind"`
	Fingerprint string `json:"fingerprint"`
	Unusable    string `json:"unusable,omitempty"` // why the key cannot be used, or "" if it can
}

// A KeyFile holds public keys to import.
type KeyFile struct {
	Data    []byte
	Address string // if set, replaces the addresses that the keys name
}

// A Rotation is the outcome of replacing the server key.
type Rotation struct {
	Key     string   `json:"key"` // the public half of the new one
	File    string   `json:"file"`
	Damaged []string `json:"damaged,omitempty"` // queue entries that could not be read
}

func importKeys(sys *System, file KeyFile, yield func(PublicKey) error) error {
	keys, err := crypto.ParsePublicKeys(file.Data)
	if err != nil {
		return err
	}
	offered, err := groupByAddress(keys, file.Address)
	if err != nil {
		return err
	}

	chosen := map[string][]byte{}
	for addr, candidates := range offered {
		chosen[addr], err = sys.chooseKey(addr, candidates)
		if err != nil {
			return err
		}
	}
	if err := keyring.Import(sys.Store, chosen); err != nil {
		return err
	}
	return yieldKeys(chosen, yield)
}

// groupByAddress lists each key under the addresses that it names, or under override if that is set.
func groupByAddress(keys []crypto.PublicKey, override string) (map[string][]crypto.PublicKey, error) {
	groups := map[string][]crypto.PublicKey{}
	for _, key := range keys {
		addresses := key.Addresses
		if override != "" {
			addresses = []string{override}
		}
		if !slices.ContainsFunc(addresses, address.IsPlain) {
			return nil, fmt.Errorf("the key %s names no mail address: give one after the file", key.Fingerprint)
		}
		for _, addr := range addresses {
			if address.IsPlain(addr) {
				name := keyring.Name(addr)
				groups[name] = append(groups[name], key)
			}
		}
	}
	return groups, nil
}

// chooseKey returns the one usable key among the candidates for an address. If none is usable, it accepts
// an update of the key that is in use. That is how a revocation is imported.
func (sys *System) chooseKey(addr string, candidates []crypto.PublicKey) ([]byte, error) {
	now := time.Now()
	var usable []crypto.PublicKey
	for _, key := range candidates {
		if key.Check(now) != nil {
			continue
		}
		if len(usable) > 0 && key.Fingerprint != usable[0].Fingerprint {
			return nil, fmt.Errorf("there are several keys for %s: export only the one to use", addr)
		}
		usable = append(usable, key)
	}
	if len(usable) > 0 {
		return usable[0].Data, nil
	}

	stored, err := keyring.Imported(sys.Store, addr)
	if err != nil {
		return nil, err
	}
	inUse, _ := crypto.ParsePublicKeys(stored) // If none is stored, there is nothing to update.
	for _, key := range candidates {
		if len(inUse) > 0 && key.Fingerprint == inUse[0].Fingerprint {
			return key.Data, nil
		}
	}
	return nil, fmt.Errorf("the key for %s is of no use: %w", addr, candidates[0].Check(now))
}

func listKeys(sys *System, _ struct{}, yield func(PublicKey) error) error {
	keys, err := keyring.AllImported(sys.Store)
	if err != nil {
		return err
	}
	return yieldKeys(keys, yield)
}

func removeKey(sys *System, addr string, yield func(PublicKey) error) error {
	name := keyring.Name(addr)
	key, err := keyring.Imported(sys.Store, name)
	if err != nil {
		return err
	}
	if key == nil {
		return fmt.Errorf("there is no key for %q: cmstore key list shows the addresses", addr)
	}
	if err := keyring.Import(sys.Store, map[string][]byte{name: nil}); err != nil {
		return err
	}
	return yield(describeKey(name, key))
}

// yieldKeys yields keys in the order of their addresses.
func yieldKeys(keys map[string][]byte, yield func(PublicKey) error) error {
	for _, addr := range slices.Sorted(maps.Keys(keys)) {
		if err := yield(describeKey(addr, keys[addr])); err != nil {
			return err
		}
	}
	return nil
}

func describeKey(addr string, data []byte) PublicKey {
	parsed, err := crypto.ParsePublicKeys(data)
	if err != nil {
		return PublicKey{Address: addr, Unusable: err.Error()}
	}
	key := parsed[0]
	described := PublicKey{Address: addr, Kind: key.Kind, Fingerprint: key.Fingerprint}
	if err := key.Check(time.Now()); err != nil {
		described.Unusable = err.Error()
	}
	return described
}

func rotateKey(sys *System, _ struct{}, yield func(Rotation) error) error {
	rotation := Rotation{File: sys.Config.KeyFile}
	rekeyQueue := func() error {
		damaged, err := mta.RekeyQueue(sys.MTA, sys.Config, sys.Store)
		rotation.Damaged = damaged
		return err
	}
	if err := sys.Store.RotateKey(rekeyQueue); err != nil {
		return err
	}
	rotation.Key = sys.Store.Key().String()
	return yield(rotation)
}
