package units

import (
	"fmt"
	"net/mail"
	"time"
)

// ParseExpiry reads when something is to expire: a duration from now, a date as in a mail's
// header, or one that [ParseDate] reads. The caller names the field in front of its error.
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
		return time.Time{}, fmt.Errorf("%+.60q cannot be read. Write a duration such as 7d or 12h, or a date such as %s",
			value, example)
	}
	if expires.Before(now) {
		return time.Time{}, fmt.Errorf("%+.60q is in the past. Write a later date, or a duration such as 7d", value)
	}
	return expires, nil
}
