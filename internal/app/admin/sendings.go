package admin

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/storage"
)

// A Sending is one entry of "cmstore list --json".
type Sending struct {
	ID       string     `json:"id"`
	Name     string     `json:"name"`
	Type     string     `json:"type"`
	Size     int64      `json:"size"`
	Owner    string     `json:"owner"`
	Received bool       `json:"received,omitempty"`
	Kind     string     `json:"kind"`
	Access   string     `json:"access"`
	State    string     `json:"state"`
	Expires  *time.Time `json:"expires"` // null if it never does
	Links    []Link     `json:"links"`
	Created  time.Time  `json:"created"`
	From     string     `json:"from"`
	Subject  string     `json:"subject"`
	SHA256   string     `json:"sha256"`
}

// A Link is one recipient's use of a sending.
type Link struct {
	Recipient string          `json:"recipient"`
	Opened    int             `json:"opened"`
	Played    float64         `json:"played_s"`
	Downloads int             `json:"downloads"`
	Ranges    []storage.Range `json:"played_ranges,omitempty"` // in seconds
	Fraction  float64         `json:"played_fraction,omitempty"`
	First     time.Time       `json:"first_access,omitzero"`
	Last      time.Time       `json:"last_access,omitzero"`
	Revoked   bool            `json:"revoked,omitempty"`
}

func describe(e storage.Entry) Sending {
	s := Sending{
		ID: e.ID, Name: e.Name, Type: e.Media.Type, Size: e.Size, Owner: e.Owner, Received: e.Received, Kind: e.Kind(e.Media),
		Access: cmp.Or(string(e.Privacy), "anyone"), State: policy.State(e.Sending, time.Now()), Links: []Link{}, Created: e.Created, From: e.From, Subject: e.Subject, SHA256: e.SHA256,
	}
	if !e.Expires.IsZero() {
		s.Expires = &e.Expires
	}
	round := func(x float64) float64 { return math.Round(x*1000) / 1000 }
	for _, l := range e.Links {
		a, seconds := l.Access, l.Access.Seconds(e.Media)
		s.Links = append(s.Links, Link{
			l.Recipient, a.Opened, round(storage.Sum(seconds)), a.Downloads,
			seconds, round(min(1, storage.Sum(a.Fractions(e.Media)))), a.First, a.Last, l.Revoked,
		})
	}
	return s
}

// List yields every sending, oldest first.
var List = define("list", func(sys *System, _ struct{}, yield func(Sending) error) error {
	return yieldAll(sys.Store.List(), func(e storage.Entry) error { return yield(describe(e)) })
})

// A Change names a sending, and has what some commands need besides.
type Change struct {
	ID        string
	Recipient string
	By        time.Duration
	Until     time.Time
}

// defineChange defines a command that changes a sending and yields it as it then is.
func defineChange(name string, change func(*System, storage.Entry, Change) error) Op[Change, Sending] {
	return define(name, func(sys *System, c Change, yield func(Sending) error) error {
		e, err := sys.Store.Entry(c.ID)
		if err == nil {
			err = change(sys, e, c)
		}
		if err != nil {
			return err
		}
		if changed, err := sys.Store.Entry(c.ID); err == nil {
			return yield(describe(changed))
		}
		gone := describe(e)
		gone.State = "deleted"
		return yield(gone)
	})
}

// The commands on one sending.
var (
	Show      = defineChange("show", func(*System, storage.Entry, Change) error { return nil })
	Delete    = defineChange("delete", func(sys *System, e storage.Entry, _ Change) error { return sys.Store.Delete(e.ID) })
	Reconvert = defineChange("reconvert", func(sys *System, e storage.Entry, _ Change) error { return sys.Store.Reconvert(e.MediaID) })
	Extend    = defineChange("extend", func(sys *System, e storage.Entry, c Change) error {
		now := time.Now()
		if c.Until.IsZero() {
			return policy.Extend(sys.Config, sys.Store, e.Sending, c.By, now)
		}
		if c.Until.Before(now) || c.Until.Before(e.Expires) {
			return fmt.Errorf("that date is past, or before the expiry that recipients were promised: to end %s early, delete it", e.ID)
		}
		terms := policy.Capped(sys.Config, now, c.Until)
		return sys.Store.Extend(e.ID, terms.Expires, terms.RemindAt)
	})
	Revoke = defineChange("revoke", func(sys *System, e storage.Entry, c Change) error {
		err := fmt.Errorf("%s has no link for %q: cmstore show lists its recipients", e.ID, c.Recipient)
		for _, link := range e.Links {
			if strings.EqualFold(link.Recipient, c.Recipient) {
				if err = sys.Store.Revoke(e.ID, link.ID); err != nil {
					break
				}
			}
		}
		return err
	})
)

// NewLink yields the URL of a new link. With no recipient it is the owner's.
var NewLink = define("link", func(sys *System, c Change, yield func(string) error) error {
	token, err := sys.Store.NewLink(c.ID, c.Recipient)
	if err != nil {
		return err
	}
	return yield(sys.Config.PublicURL.Link(string(token)))
})

// Export yields a sending's original.
var Export = define("export", func(sys *System, id string, yield func(Step) error) error {
	e, err := sys.Store.Entry(id)
	if err != nil {
		return err
	}
	original, err := sys.Store.OpenSending(id)
	if err != nil {
		return err
	}
	defer original.Close()
	var done int64
	_, err = io.Copy(writerFunc(func(p []byte) error {
		done += int64(len(p))
		return yield(Step{Data: p, Done: done, Total: e.Size})
	}), original)
	return err
})
