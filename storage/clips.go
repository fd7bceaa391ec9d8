package storage

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"cmmail/crypto"
	"cmmail/internal/media/bundle"
)

// A Clip is a stretch of media within a reply (thesis §3.9.2). With no Link, URL or Gone,
// it is of the reply's own recording.
type Clip struct {
	// Begin and End are in seconds. In the own recording, an End of 0 means its end.
	Begin, End float64
	Author     string
	Link       *Link  // leads to media of this store
	URL        string // a link of another system
	// Whole is how long URL played when it was quoted. If that changes, so have its times.
	Whole float64
	// EndsWith names links, by [Link.ID], whose revoking ends the quote.
	EndsWith []string
	Gone     bool // what it quoted is no longer there
	Blank    bool // only fills time: see [Link.Excerpt]
}

// IsQuote reports whether a clip is not of the reply's own recording.
func (c Clip) IsQuote() bool { return c.Link != nil || c.URL != "" || c.Gone || c.Blank }

type clipRecord struct {
	Begin    float64  `json:"begin"`
	End      float64  `json:"end,omitempty"`
	Author   string   `json:"author,omitempty"`
	Sending  string   `json:"sending,omitempty"` // that is quoted
	Whole    float64  `json:"whole,omitempty"`
	EndsWith []string `json:"ends_with,omitempty"`
	// Secret is the quoted media's key, or else the URL, under the key of the reply's media.
	Secret []byte `json:"secret,omitempty"`
}

// Kind returns "reply", "presentation" or "file". m is the sending's media.
func (s Sending) Kind(m Media) string {
	switch {
	case s.IsReply():
		return "reply"
	case m.Type == bundle.Type:
		return "presentation"
	}
	return "file"
}

// IsReply reports whether a sending plays more than its own file.
func (s Sending) IsReply() bool { return len(s.Clips) > 0 }

func (s Sending) quoted() (ids []string) {
	for _, c := range s.Clips {
		if c.Sending != "" && !slices.Contains(ids, c.Sending) {
			ids = append(ids, c.Sending)
		}
	}
	return ids
}

// plays gives a reply's media the duration of all its clips.
func (s Sending) plays(m Media) Media {
	if !s.IsReply() || m.Duration == 0 {
		return m
	}
	var total float64
	for _, c := range s.Clips {
		end := c.End
		if c.Secret == nil {
			end = min(cmp.Or(end, m.Duration.Seconds()), m.Duration.Seconds())
		}
		total += max(0, end-c.Begin)
	}
	m.Duration = time.Duration(total * float64(time.Second))
	return m
}

// holdQuoted keeps a sending from becoming expendable while a reply that quotes it is live.
func (t *txn) holdQuoted(id string) {
	s, found := sendingTable.Get(t, id)
	if !found || s.Ended != "" {
		return
	}
	var until time.Time
	for _, entry := range quotes.Under(t, id) {
		if expires := sendingTable.Need(t, entry[0]).Expires; expires.After(until) {
			until = expires
		}
	}
	if !until.Equal(s.QuotedUntil) {
		s.QuotedUntil, s.Expired = until, s.Expired && !until.After(t.Now)
		t.putSending(s)
	}
}

// MakeReply has a link's sending play clips in place of its file alone. Its links then open
// what those refer to, and nothing is copied.
func (s *Store) MakeReply(link *Link, clips []Clip) error {
	return s.update(withSending(link.Sending.ID, func(t *txn, reply Sending) {
		own, err := link.key()
		reply.Clips = nil
		for _, c := range clips {
			record := clipRecord{Begin: c.Begin, End: c.End, Author: c.Author, Whole: c.Whole, EndsWith: c.EndsWith}
			if c.Link != nil && c.Link.Sending.Privacy != ForAnyone && c.Link.Sending.Privacy != reply.Privacy {
				err = errors.New("a reply must be as private as what it quotes")
			}
			if err == nil && c.URL != "" {
				record.Secret, err = own.Seal([]byte(c.URL))
			} else if err == nil && c.Link != nil {
				var quoted *crypto.Key
				if quoted, err = c.Link.key(); err == nil {
					record.Sending = c.Link.Sending.ID
					record.Secret, err = own.Wrap(quoted)
				}
			}
			reply.Clips = append(reply.Clips, record)
		}
		if t.Fail(err); err == nil {
			t.putSending(reply)
		}
	}))
}

// Clips returns what a link plays. For a sending that is no reply, that is its file.
//
// The links in them open the whole of the quoted media, so it is for the caller to keep
// to the range. They cannot be refreshed, and nothing is recorded for them.
func (s *Store) Clips(link *Link) (clips []Clip, err error) {
	if !link.Sending.IsReply() {
		return []Clip{{Author: link.Sending.From}}, nil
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
	c := Clip{Begin: record.Begin, End: record.End, Author: record.Author, Whole: record.Whole, EndsWith: record.EndsWith}
	secret := sync.OnceValues(func() ([]byte, error) {
		own, err := reply.key()
		if err != nil {
			return nil, err
		}
		return own.Open(record.Secret)
	})
	switch {
	case record.Secret == nil:
		c.Author = reply.Sending.From
	case record.Sending == "":
		url, err := secret()
		c.URL = string(url)
		t.Fail(err)
	default:
		quoted, found := sendingTable.Get(t, record.Sending)
		media, _ := mediaTable.Get(t, quoted.MediaID)
		revoked := slices.ContainsFunc(record.EndsWith, func(id string) bool {
			link, _ := linkTable.Get(t, id)
			return link.Ended == Revoked
		})
		if c.Gone = revoked || !found || quoted.Ended != "" || media.Lost; !c.Gone {
			c.Link = &Link{Sending: quoted, Media: media.Media, Own: true, key: func() (*crypto.Key, error) {
				text, err := secret()
				if err != nil {
					return nil, err
				}
				return crypto.ParseKey(text)
			}}
		}
	}
	return c
}

// Excerpt returns a link that plays only one of a reply's quotes, at the time that it has
// in its source. Nothing is recorded for it.
func (l *Link) Excerpt(clip int) (*Link, error) {
	if clip < 0 || clip >= len(l.Sending.Clips) || l.Sending.Clips[clip].Secret == nil {
		return nil, fmt.Errorf("clip %d: %w", clip, ErrUnknownLink)
	}
	excerpt := *l
	excerpt.excerpt, excerpt.Own = clip+1, true
	return &excerpt, nil
}
