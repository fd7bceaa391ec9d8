package pages

import (
	"html/template"
	"regexp"
	"strings"
	"time"

	"cmmail/internal/text/units"
)

var templates = template.Must(template.New("").Funcs(templateFuncs).ParseFS(files, "templates/*.html"))

var templateFuncs = template.FuncMap{
	"size":    units.Size,
	"date":    units.Date,
	"clock":   units.Clock,
	"length":  playingTime,
	"rfc3339": rfc3339,
	"list":    list,
	"name":    authorName,
	"address": authorAddress,
}

// playingTime is like units.Clock, but never shows a short clip as 0:00.
func playingTime(d time.Duration) string {
	return units.Clock(max(d, time.Second))
}

func rfc3339(t time.Time) string {
	return t.UTC().Format(time.RFC3339)
}

// list lets a template range over literals.
func list(items ...string) []string {
	return items
}

var finalAddress = regexp.MustCompile(`([^\s<>]+@[^\s<>]+)>?$`)

// authorName returns the name in "Name <address>". It may be empty.
func authorName(author string) string {
	return strings.TrimRight(finalAddress.ReplaceAllString(author, ""), " <")
}

// authorAddress returns the address in "Name <address>". It may be empty.
func authorAddress(author string) string {
	match := finalAddress.FindStringSubmatch(author)
	if match == nil {
		return ""
	}
	return match[1]
}
