// Package prefetch copies the media behind links that our users were sent, before those links
// expire (thesis §3.8.3). [Put] stores a [Job], and a [Runner] does it when it is due.
package prefetch

import (
	"net/mail"
	"strings"
	"time"

	"cmmail/internal/mail/linkscan"
	"cmmail/internal/text/units"
)

// A Job is a link whose media is to be copied for an owner, when its time comes.
type Job struct {
	ID    string `json:"id"`
	Owner string `json:"owner"`
	URL   string `json:"-"`
	// From, Subject and Expires are those of the mail that brought the link, if known.
	From    string    `json:"from,omitempty"`
	Subject string    `json:"subject,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	Due     time.Time `json:"due"`
}

const (
	// maxHeaders is how many Link-Expiration headers of one mail are read.
	maxHeaders = 20
	// A link is copied when a third of its time is left, but between minLead and maxLead before it expires.
	minLead = 3 * time.Second
	maxLead = units.Day
)

// FromHeaders returns a job for each valid Link-Expiration header of an incoming mail. Such a header
// has a link in angle brackets, and then a date. The caller fills in the owner.
func FromHeaders(headers []string, now time.Time) []Job {
	var jobs []Job
	for _, value := range headers[:min(len(headers), maxHeaders)] {
		link, date, _ := strings.Cut(value, ">")
		found := linkscan.Find([]byte(link))
		expires, err := mail.ParseDate(strings.TrimSpace(date))
		if err != nil || len(found) != 1 {
			continue
		}
		lead := min(max(expires.Sub(now)/3, minLead), maxLead)
		jobs = append(jobs, Job{URL: found[0].URL, Expires: expires, Due: expires.Add(-lead)})
	}
	return jobs
}
