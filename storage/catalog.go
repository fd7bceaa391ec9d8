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
	mediaTable     table[mediaRecord]  = "media"       // media id
	partTable      table[partRecord]   = "parts"       // part id: media id, mark, number
	sendingTable   table[Sending]      = "sendings"    // sending id, which sorts by age
	linkTable      table[linkRecord]   = "links"       // hash of the token
	usageTable     table[int64]        = "usage"       // account
	ownerTable     table[Settings]     = "owners"      // owner
	passTable      table[pass]         = "passes"      // hash of the token
	keeperTable    table[Keeper]       = "keepers"     // user, separator, mark
	errandTable    table[errandRecord] = "errands"     // owner, separator, errand id
	boardTable     table[boardRecord]  = "boards"      // board id: the hash of its token
	postTable      table[postRecord]   = "posts"       // board id, separator, post id
	publicKeyTable table[[]byte]       = "public_keys" // a recipient's address
)

// The catalog's indexes, with their tuples. Those that end in a sending id follow
// from the sending's record alone: see [Sending.rows].
const (
	sendingLinks index = "sending_links" // sending id, link id, hash of the token
	trash        index = "trash"         // id of a blob that no media refers to
	passEnds     index = "pass_ends"     // time, hash of the token
	errandsDue   index = "errands_due"   // time, errand id, owner
	ownerBoards  index = "owner_boards"  // owner, board id
	unconverted  index = "unconverted"   // passes, time, media id: see [mediaRecord.job]

	mediaUses     index = "media_uses"     // media id, sending id
	holdings      index = "holdings"       // account, SHA-256, media id, sending id
	holds         index = "holds"          // holder, sending id
	ownerSendings index = "owner_sendings" // owner, sending id
	quotes        index = "quotes"         // quoted sending, sending id of the reply
	reminders     index = "reminders"      // time, sending id
	expiring      index = "expiring"       // time, sending id: the expiration queue
	expendable    index = "expendable"     // account or everyone, rank, sending id: the expendable queue
)

var derived = []index{mediaUses, holdings, holds, ownerSendings, quotes, reminders, expiring, expendable}

func buckets() []string {
	names := []string{
		metaBucket, string(mediaTable), string(sendingTable), string(linkTable), string(usageTable), string(ownerTable),
		string(passTable), string(keeperTable), string(sendingLinks), string(trash), string(passEnds),
		string(partTable), string(unconverted), string(errandTable), string(errandsDue), string(boardTable), string(postTable), string(ownerBoards),
		string(publicKeyTable),
	}
	for _, name := range derived {
		names = append(names, string(name))
	}
	return names
}

// timeKey sorts as the time does, to the second.
func timeKey(t time.Time) string {
	return fmt.Sprintf("%012x", max(0, t.Unix()))
}

func (s *Store) createSchema() error {
	return s.db.Update(func(tx *bolt.Tx) error {
		for _, name := range buckets() {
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
	store   *Store
	now     time.Time
	err     error
	freed   int64    // bytes of the media that has gone
	trashed []string // blobs to delete after the commit
}

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

func (s *Store) view(read func(*txn)) error {
	return s.db.View(func(tx *bolt.Tx) error {
		t := &txn{tx: tx, store: s, now: s.now()}
		read(t)
		return t.err
	})
}

func (s *Store) update(change func(*txn)) error {
	t := &txn{store: s}
	err := s.db.Update(func(tx *bolt.Tx) error {
		t.tx, t.now = tx, s.now()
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

// keysUnder returns the keys that start with prefix.
func (name table[T]) keysUnder(t *txn, prefix string) (keys []string) {
	c := t.tx.Bucket([]byte(name)).Cursor()
	for k, _ := c.Seek([]byte(prefix)); k != nil && bytes.HasPrefix(k, []byte(prefix)); k, _ = c.Next() {
		keys = append(keys, string(k))
	}
	return keys
}

// each visits the records whose keys start with prefix, until visit returns false.
// The table must not change meanwhile.
func (name table[T]) each(t *txn, prefix string, visit func(key string, record T) bool) {
	c := t.tx.Bucket([]byte(name)).Cursor()
	for k, _ := c.Seek([]byte(prefix)); k != nil && bytes.HasPrefix(k, []byte(prefix)) && t.err == nil; k, _ = c.Next() {
		if !visit(string(k), name.need(t, string(k))) {
			return
		}
	}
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

func (name index) has(t *txn, elements ...string) bool {
	return name.first(t, elements...) != nil
}

// due returns the ids in an index of times and ids whose time has come, at most limit.
func (name index) due(t *txn, limit int) (ids []string) {
	name.scan(t, nil, func(entry []string) bool {
		isDue := entry[0] <= timeKey(t.now) && len(ids) < limit
		if isDue {
			ids = append(ids, entry[1])
		}
		return isDue
	})
	return ids
}
