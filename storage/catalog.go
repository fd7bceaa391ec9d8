package storage

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

const metaBucket = "meta"

// The catalog's tables, with their keys.
const (
	mediaTable   table[mediaRecord] = "media"         // media id
	sendingTable table[Sending]     = "sendings"      // sending id, which sorts by age
	linkTable    table[linkRecord]  = "links"         // hash of the token
	usageTable   table[int64]       = "usage"         // account
	sendingLinks index              = "sending_links" // sending id, position, hash of the token
	mediaUses    index              = "media_uses"    // media id, sending id
	holdings     index              = "holdings"      // account, SHA-256, media id, sending id
	holds        index              = "holds"         // holder, sending id
	trash        index              = "trash"         // id of a blob that no media refers to
)

var buckets = []string{
	metaBucket, string(mediaTable), string(sendingTable), string(linkTable), string(usageTable),
	string(sendingLinks), string(mediaUses), string(holdings), string(holds), string(trash),
}

// Media is one stored file.
type Media struct {
	ID       string        `json:"id"`
	Type     string        `json:"type"`
	Size     int64         `json:"size"`
	SHA256   string        `json:"sha256"`
	Duration time.Duration `json:"duration,omitempty"` // zero if unknown
}

type mediaRecord struct {
	Media
	BlobSHA256 string `json:"blob_sha256"` // of the ciphertext, so that checking needs no key
	Key        []byte `json:"key"`         // wrapped under the server key
}

// An Account is what a quota applies to. An owner has two: what they sent, and
// what they received.
type Account struct {
	Owner    string `json:"owner"`
	Received bool   `json:"received,omitempty"`
}

func (a Account) key() string {
	if a.Received {
		return "received:" + a.Owner
	}
	return "sent:" + a.Owner
}

// A Sending is one media in one message.
type Sending struct {
	Account
	ID      string    `json:"id"`
	MediaID string    `json:"media"`
	Name    string    `json:"name"`
	From    string    `json:"from"` // the author, as the message names them
	Subject string    `json:"subject"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"` // zero if it never does
	Holder  string    `json:"holder,omitempty"` // who still needs it, such as queued mail
	Ended   Ending    `json:"ended,omitempty"`  // once set, the record only explains dead links
}

// An Ending is why a link or a sending no longer works.
type Ending string

// The endings.
const (
	Undelivered Ending = "undelivered" // the mail with the link never arrived
)

type linkRecord struct {
	Sending   string `json:"sending"`
	Recipient string `json:"recipient"`
	Key       []byte `json:"key,omitempty"` // wrapped under the token
	Ended     Ending `json:"ended,omitempty"`
	Access    Access `json:"access,omitzero"`
}

func (s *Store) createSchema() error {
	return s.db.Update(func(tx *bolt.Tx) error {
		for _, name := range buckets {
			if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
				return err
			}
		}
		meta := tx.Bucket([]byte(metaBucket))
		return errors.Join(
			meta.Put([]byte("format"), []byte(strconv.Itoa(formatVersion))),
			meta.Put([]byte("key"), []byte(s.key.String())))
	})
}

// A txn keeps its first error, which rolls it back. The code that uses one can
// then read as the rule it implements.
type txn struct {
	tx      *bolt.Tx
	err     error
	trashed []string // blobs to delete after the commit
}

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

func (s *Store) view(read func(*txn)) error {
	return s.db.View(func(tx *bolt.Tx) error {
		t := &txn{tx: tx}
		read(t)
		return t.err
	})
}

func (s *Store) update(change func(*txn)) error {
	t := &txn{}
	err := s.db.Update(func(tx *bolt.Tx) error {
		t.tx = tx
		change(t)
		return t.err
	})
	if err == nil {
		s.emptyTrash(t.trashed)
	}
	return err
}

// A table maps keys to JSON records.
type table[T any] string

func (name table[T]) get(t *txn, key string) (record T, found bool) {
	data := t.tx.Bucket([]byte(name)).Get([]byte(key))
	if data == nil {
		return record, false
	}
	if err := json.Unmarshal(data, &record); err != nil {
		t.fail(fmt.Errorf("catalog: %s %q: %w", name, key, err))
	}
	return record, true
}

// need gets a record that another one refers to.
func (name table[T]) need(t *txn, key string) T {
	record, found := name.get(t, key)
	if !found {
		t.fail(fmt.Errorf("catalog: %s %q is missing", name, key))
	}
	return record
}

func (name table[T]) put(t *txn, key string, record T) {
	data, err := json.Marshal(record)
	t.fail(err)
	t.fail(t.tx.Bucket([]byte(name)).Put([]byte(key), data))
}

func (name table[T]) delete(t *txn, key string) {
	t.fail(t.tx.Bucket([]byte(name)).Delete([]byte(key)))
}

// keysAfter returns up to limit keys in order, so that a long walk can be cut
// into short transactions.
func (name table[T]) keysAfter(t *txn, after string, limit int) []string {
	var keys []string
	c := t.tx.Bucket([]byte(name)).Cursor()
	for k, _ := c.Seek([]byte(after + separator)); k != nil && len(keys) < limit; k, _ = c.Next() {
		keys = append(keys, string(k))
	}
	return keys
}

// An index is a sorted set of tuples.
type index string

// separator ends each element of a tuple. Addresses and ids cannot hold it.
const separator = "\x00"

func tuple(elements []string) []byte {
	var key []byte
	for _, e := range elements {
		key = append(append(key, e...), separator...)
	}
	return key
}

func (name index) add(t *txn, elements ...string) {
	t.fail(t.tx.Bucket([]byte(name)).Put(tuple(elements), []byte{}))
}

func (name index) remove(t *txn, elements ...string) {
	t.fail(t.tx.Bucket([]byte(name)).Delete(tuple(elements)))
}

// scan visits the rest of each tuple that starts with prefix, until visit returns
// false. The index must not change meanwhile.
func (name index) scan(t *txn, prefix []string, visit func(rest []string) bool) {
	start := tuple(prefix)
	c := t.tx.Bucket([]byte(name)).Cursor()
	for k, _ := c.Seek(start); k != nil && bytes.HasPrefix(k, start); k, _ = c.Next() {
		if !visit(strings.Split(strings.TrimSuffix(string(k[len(start):]), separator), separator)) {
			return
		}
	}
}

// under returns the rest of every tuple that starts with prefix.
func (name index) under(t *txn, prefix ...string) (rests [][]string) {
	name.scan(t, prefix, func(rest []string) bool {
		rests = append(rests, rest)
		return true
	})
	return rests
}

// first returns the rest of the first tuple that starts with prefix, or nil.
func (name index) first(t *txn, prefix ...string) (first []string) {
	name.scan(t, prefix, func(rest []string) bool {
		first = rest
		return false
	})
	return first
}
