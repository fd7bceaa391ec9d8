package storage

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"cmmail/crypto"
)

// A Clip is a stretch of media within a reply (thesis §3.9.2). Unless it is a quote, it is from
// the reply's own recording.
type Clip struct {
	// Begin and End are in seconds. In the reply's own recording, an End of 0 means its end.
	Begin, End float64
	Author     string
	// Unverified says that Author is only what someone claims. [Store.Clips] sets it.
	Unverified bool
	// Link is set if the clip quotes media of this store.
	Link *Link
	// URL is set if the clip quotes a link of another system.
	URL string
	// Whole is how long URL played when it was quoted. If that changes, the clip's times are off.
	Whole float64
	// EndsWith names links, by [Link.ID]. Revoking any of them ends the quote.
	EndsWith []string
	// Gone says that what the clip quoted is no longer there.
	Gone bool
	// Blank says that the clip only fills time. See [Link.Excerpt].
	Blank bool
}

// IsQuote reports whether a clip is not from the reply's own recording.
func (c Clip) IsQuote() bool {
	return c.Link != nil || c.URL != "" || c.Gone || c.Blank
}

type clipRecord struct {
	Begin  float64 `json:"begin"`
	End    float64 `json:"end,omitempty"`
	Author string  `json:"author,omitempty"`
	// Sending is the id of the quoted sending, if that is in this store.
	Sending  string   `json:"sending,omitempty"`
	Whole    float64  `json:"whole,omitempty"`
	EndsWith []string `json:"ends_with,omitempty"`
	// Secret is the quoted media's key, or else the quoted URL, encrypted under the key of the
	// reply's media. It is nil for the reply's own recording.
	Secret []byte `json:"secret,omitempty"`
}

func (c clipRecord) isQuote() bool {
	return c.Secret != nil
}

// quotedSendings returns the id of each sending that s quotes, once.
func (s Sending) quotedSendings() []string {
	var ids []string
	for _, c := range s.Clips {
		if c.Sending != "" && !slices.Contains(ids, c.Sending) {
			ids = append(ids, c.Sending)
		}
	}
	return ids
}

// asPlayed returns a sending's media. For a reply, the duration is that of all its clips.
func (s Sending) asPlayed(m Media) Media {
	if !s.IsReply() || m.Duration == 0 {
		return m
	}
	recorded := m.Duration.Seconds()
	var total float64
	for _, c := range s.Clips {
		end := c.End
		if !c.isQuote() {
			end = min(cmp.Or(c.End, recorded), recorded)
		}
		total += max(0, end-c.Begin)
	}
	m.Duration = time.Duration(total * float64(time.Second))
	return m
}

// updateQuotedUntil keeps a sending from becoming expendable while a reply that quotes it is live.
func (t *txn) updateQuotedUntil(id string) {
	s, found := t.activeSending(id)
	if !found {
		return
	}
	var until time.Time
	for _, tuple := range quotes.Under(t, id) {
		if reply := sendingTable.Need(t, tuple[0]); reply.Expires.After(until) {
			until = reply.Expires
		}
	}
	if until.Equal(s.QuotedUntil) {
		return
	}

	s.QuotedUntil = until
	if until.After(t.Now) {
		s.Expired = false
	}
	t.putSending(s)
}

// MakeReply has a link's sending play clips in place of its file alone. Its links then open
// what the clips refer to, and nothing is copied.
func (s *Store) MakeReply(link *Link, clips []Clip) error {
	return s.update(withSending(link.Sending.ID, func(t *txn, reply Sending) {
		replyKey, err := link.key()
		if err != nil {
			t.Fail(err)
			return
		}
		reply.Clips = nil
		for _, c := range clips {
			record, err := newClipRecord(c, replyKey, reply.Privacy)
			if err != nil {
				t.Fail(err)
				return
			}
			reply.Clips = append(reply.Clips, record)
		}
		t.putSending(reply)
	}))
}

func newClipRecord(c Clip, replyKey *crypto.Key, replyPrivacy Privacy) (clipRecord, error) {
	if c.Link != nil && c.Link.Media.IsDownload() {
		return clipRecord{}, errors.New("only audio and video can be quoted")
	}
	quotesPrivate := c.Link != nil && c.Link.Sending.Privacy != ForAnyone
	if quotesPrivate && c.Link.Sending.Privacy != replyPrivacy {
		return clipRecord{}, errors.New("a reply must be as private as what it quotes")
	}

	record := clipRecord{Begin: c.Begin, End: c.End, Author: c.Author, Whole: c.Whole, EndsWith: c.EndsWith}
	var err error
	switch {
	case c.URL != "":
		record.Secret, err = replyKey.Seal([]byte(c.URL))
	case c.Link != nil:
		record.Sending = c.Link.Sending.ID
		record.Secret, err = wrapKeyOf(c.Link, replyKey)
	}
	return record, err
}

// wrapKeyOf encrypts the key of a link's media under another key.
func wrapKeyOf(link *Link, under *crypto.Key) ([]byte, error) {
	key, err := link.key()
	if err != nil {
		return nil, err
	}
	return under.Wrap(key)
}

// Clips returns what a link plays. For a sending that is not a reply, that is its file.
//
// The links in the clips open the whole of the quoted media, so the caller must keep to each
// clip's range. They cannot be refreshed, and nothing is recorded for them.
func (s *Store) Clips(link *Link) (clips []Clip, err error) {
	if !link.Sending.IsReply() {
		return []Clip{{Author: link.Sending.From, Unverified: link.Sending.FromUnverified()}}, nil
	}
	err = s.view(func(t *txn) {
		for _, record := range link.Sending.Clips {
			clips = append(clips, t.clip(link, record))
		}
	})
	if err != nil || link.excerpt == 0 {
		return clips, err
	}
	quote := clips[link.excerpt-1]
	return []Clip{{End: quote.Begin, Blank: true}, quote}, nil
}

func (t *txn) clip(reply *Link, record clipRecord) Clip {
	c := Clip{
		Begin:    record.Begin,
		End:      record.End,
		Author:   record.Author,
		Whole:    record.Whole,
		EndsWith: record.EndsWith,
	}
	switch {
	case !record.isQuote():
		c.Author = reply.Sending.From
		c.Unverified = reply.Sending.FromUnverified()
	case record.Sending == "":
		url, err := record.openSecret(reply)
		t.Fail(err)
		c.URL = string(url)
		c.Unverified = true // Another system has named the author.
	default:
		c.Link = t.quotedLink(reply, record)
		c.Gone = c.Link == nil
		quoted, _ := sendingTable.Get(t, record.Sending)
		c.Unverified = quoted.FromUnverified()
	}
	return c
}

func (c clipRecord) openSecret(reply *Link) ([]byte, error) {
	replyKey, err := reply.key()
	if err != nil {
		return nil, err
	}
	return replyKey.Open(c.Secret)
}

// quotedLink returns a link to the media that a clip quotes, or nil if the quote has ended. The
// key is decrypted only when it is first needed.
func (t *txn) quotedLink(reply *Link, record clipRecord) *Link {
	quoted, found := t.activeSending(record.Sending)
	if !found {
		return nil
	}
	media, _ := mediaTable.Get(t, quoted.MediaID)
	if media.Lost || slices.ContainsFunc(record.EndsWith, t.isRevoked) {
		return nil
	}

	key := sync.OnceValues(func() (*crypto.Key, error) {
		text, err := record.openSecret(reply)
		if err != nil {
			return nil, err
		}
		return crypto.ParseKey(text)
	})
	return &Link{Sending: quoted, Media: media.Media, Own: true, key: key}
}

// isRevoked also counts a link whose record has been lost, because that may have been revoked.
func (t *txn) isRevoked(tokenHash string) bool {
	link, found := linkTable.Get(t, tokenHash)
	return !found || link.Ended == Revoked || link.Ended == Lost
}

// Excerpt returns a link that plays only one of a reply's quotes, at the time that the quote has
// in its source. Nothing is recorded for it.
func (l *Link) Excerpt(clip int) (*Link, error) {
	clips := l.Sending.Clips
	if clip < 0 || clip >= len(clips) || !clips[clip].isQuote() {
		return nil, fmt.Errorf("clip %d: %w", clip, ErrUnknownLink)
	}
	excerpt := *l
	excerpt.excerpt = clip + 1
	excerpt.Own = true
	return &excerpt, nil
}
