package admin

import (
	"math"
	"time"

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
	State    string     `json:"state"`
	Expires  *time.Time `json:"expires"` // null if it never does
	Links    []Link     `json:"links"`
}

// A Link is one recipient's use of a sending.
type Link struct {
	Recipient string  `json:"recipient"`
	Opened    int     `json:"opened"`
	Played    float64 `json:"played_s"`
	Downloads int     `json:"downloads"`
}

// List yields every sending, oldest first.
var List = define("list", func(sys *System, _ struct{}, yield func(Sending) error) error {
	return yieldAll(sys.Store.List(), func(e storage.Entry) error { return yield(describe(e, time.Now())) })
})

func describe(e storage.Entry, now time.Time) Sending {
	s := Sending{
		ID: e.ID, Name: e.Name, Type: e.Media.Type, Size: e.Media.Size,
		Owner: e.Owner, Received: e.Received, State: "live", Links: []Link{},
	}
	if !e.Expires.IsZero() {
		if s.Expires = &e.Expires; now.After(e.Expires) {
			s.State = "expendable"
		}
	}
	for _, l := range e.Links {
		s.Links = append(s.Links, Link{l.Recipient, l.Access.Opened, math.Round(l.Access.PlayedSeconds()*10) / 10, l.Access.Downloads})
	}
	return s
}
