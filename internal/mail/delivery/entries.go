package delivery

import (
	"slices"
	"sync"

	"cmmail/internal/mail/queue"
)

// These bound the entries that stay open between turns. A link takes about 50 bytes.
const (
	maxUnusedEntries = 64
	maxUnusedLinks   = 500_000
)

// A sharedEntry is a queue entry that is open for all turns of its message. An envelope can take
// megabytes, which must not be read for each recipient, or kept for each destination.
//
// A recipient is in one job at a time, and only that job's turn touches their state.
type sharedEntry struct {
	*queue.Entry
	planner planner
	posters posterCache
}

// An entryCache has the shared entries. The zero value is empty.
type entryCache struct {
	mu     sync.Mutex
	places map[*message]*entryPlace
	unused []*message // those whose entry is open for a later turn, the oldest first
}

type entryPlace struct {
	open  func() (*sharedEntry, error) // reads the entry only once
	users int
}

// get returns a message's entry, and calls open unless it has that already. Call put afterwards,
// even after an error.
func (c *entryCache) get(msg *message, open func() (*sharedEntry, error)) (*sharedEntry, error) {
	c.mu.Lock()
	place := c.places[msg]
	if place == nil {
		place = &entryPlace{open: sync.OnceValues(open)}
		if c.places == nil {
			c.places = map[*message]*entryPlace{}
		}
		c.places[msg] = place
	}
	place.users++
	c.removeUnused(msg)
	c.mu.Unlock()
	return place.open()
}

func (c *entryCache) removeUnused(msg *message) {
	c.unused = slices.DeleteFunc(c.unused, func(other *message) bool { return other == msg })
}

// put ends a use of a message's entry.
func (c *entryCache) put(msg *message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	place := c.places[msg]
	place.users--
	if place.users > 0 {
		return
	}
	if _, err := place.open(); err != nil {
		delete(c.places, msg)
		return
	}
	c.unused = append(c.unused, msg)
	for len(c.unused) > maxUnusedEntries || (len(c.unused) > 1 && c.unusedLinks() > maxUnusedLinks) {
		c.remove(c.unused[0]).Close()
	}
}

func (c *entryCache) unusedLinks() (links int) {
	for _, msg := range c.unused {
		entry, _ := c.places[msg].open() // Only entries that could be read are kept.
		links += len(entry.Recipients) * len(entry.Files)
	}
	return links
}

// forget closes a message's entry unless it is in use, so that the next try reads the disk again.
func (c *entryCache) forget(msg *message) {
	c.mu.Lock()
	if !slices.Contains(c.unused, msg) {
		c.mu.Unlock()
		return
	}
	entry := c.remove(msg)
	c.mu.Unlock()
	// Closing a file that has been deleted frees its blocks, for which nobody else should wait.
	entry.Close()
}

// clear closes all entries. No turn may be running.
func (c *entryCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.unused) > 0 {
		c.remove(c.unused[0]).Close()
	}
}

func (c *entryCache) remove(msg *message) *sharedEntry {
	entry, _ := c.places[msg].open() // Only entries that could be read are kept.
	delete(c.places, msg)
	c.removeUnused(msg)
	return entry
}

// A posterCache keeps the posters of one message, which all its recipients share.
type posterCache struct {
	mu     sync.Mutex
	byFile map[int]poster
}

type poster struct {
	media string // Recipients of incoming mail may each have a copy of their own.
	jpeg  []byte
}

// get returns the poster of a file's media, and calls read unless it has that already.
func (c *posterCache) get(file int, media string, read func() ([]byte, error)) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cached := c.byFile[file]; cached.media == media {
		return cached.jpeg, nil
	}
	jpeg, err := read()
	if err != nil {
		return nil, err
	}
	if c.byFile == nil {
		c.byFile = map[int]poster{}
	}
	c.byFile[file] = poster{media: media, jpeg: jpeg}
	return jpeg, nil
}
