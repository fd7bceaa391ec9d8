package units

import (
	"fmt"
	"net/mail"
	"time"
)

var (
	layoutsWithTime = []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04"}
	layoutsOfDays   = []string{time.DateOnly, "2 January 2006", "2 Jan 2006", "Mon, 2 Jan 2006", "January 2, 2006"}
)

// Date formats a time for a reader whose time zone is unknown.
func Date(t time.Time) string {
	return t.UTC().Format("2 January 2006, 15:04 UTC")
}

// ParseDate parses "2027-01-20", "20 January 2027" or RFC 3339.
// A date without a time means the last second of that day, in UTC.
func ParseDate(s string) (time.Time, error) {
	for _, layout := range layoutsWithTime {
		if t, err := time.Parse(layout, s); err == nil {
			return t, nil
		}
	}
	for _, layout := range layoutsOfDays {
		if midnight, err := time.Parse(layout, s); err == nil {
			return midnight.Add(Day - time.Second), nil
		}
	}
	return time.Time{}, fmt.Errorf(`%q is not a date: write it like "2027-01-20"`, s)
}

// ParseExpiry parses when something is to expire: a duration from now, a date as in a mail's header,
// or a date that [ParseDate] accepts. The caller puts the name of the field in front of the error.
func ParseExpiry(value string, now time.Time) (time.Time, error) {
	if lifetime, err := ParseDuration(value); err == nil {
		return now.Add(lifetime), nil
	}

	expires, err := mail.ParseDate(value)
	if err != nil {
		expires, err = ParseDate(value)
	}
	if err != nil {
		example := now.AddDate(0, 1, 0).Format(time.DateOnly)
		return time.Time{}, fmt.Errorf(
			"%+.60q cannot be read. Write a duration such as 7d or 12h, or a date such as %s", value, example)
	}
	if expires.Before(now) {
		return time.Time{}, fmt.Errorf("%+.60q is in the past. Write a later date, or a duration such as 7d", value)
	}
	return expires, nil
}
