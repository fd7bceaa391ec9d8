// Package forward deals with the links that a mail already holds (thesis §3.9.1). Such a link is passed on as it is,
// or its media gets a new sending that belongs to the forwarder. Media of another system is copied first.
//
// Use [Intent] to recognise a forward, and [Policy] to decide about each link. Both are pure. A [Source] inspects
// links and copies their media, whether they are of this system or of another.
package forward

import "time"

// A Mode is a value of the CM-Forward header.
type Mode string

const (
	// Unreliable passes links on as they are.
	Unreliable Mode = "unreliable"
	// Reliable makes the media of every link the forwarder's.
	Reliable Mode = "reliable"
	// Auto makes media the forwarder's if the mail is a forward and the link would end too soon.
	Auto Mode = "auto"
)

// A Policy is what one mail asks for its links.
type Policy struct {
	Mode Mode `json:"mode"`
	// Until is the expiry that the forwarder set, or zero.
	Until time.Time `json:"until,omitzero"`
	// Lifetime is the default lifetime of the forwarder's own links.
	Lifetime time.Duration `json:"lifetime"`
}

// Copies reports whether a link's media is to become the forwarder's. expires is zero for a link that never does.
func (p Policy) Copies(expires, now time.Time) bool {
	if p.Mode != Auto {
		return p.Mode == Reliable
	}
	if expires.IsZero() {
		return false
	}
	return expires.Before(p.Until) || expires.Sub(now) < p.Lifetime/2
}
