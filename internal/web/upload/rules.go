package upload

import (
	"net/http"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/media/sniff"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// OwnersMail returns what the rules know of a file that an owner sends without a mail client.
func OwnersMail(owner, subject string) policy.Mail {
	header := func(name string) []string {
		switch {
		case strings.EqualFold(name, "From"):
			return []string{owner}
		case strings.EqualFold(name, "Subject") && subject != "":
			return []string{subject}
		}
		return nil
	}
	return policy.Mail{From: owner, Direction: config.Outbound, Header: header, Arrived: time.Now()}
}

// CheckKind refuses a file that is not media, unless the rules let every recipient have it. decisions has one for
// each recipient.
func CheckKind(file storage.File, recipients []string, decisions []policy.Decision) error {
	if file.Type != sniff.OtherType {
		return nil
	}
	for i, d := range decisions {
		if d.OtherFiles == 0 {
			return pages.Refuse(http.StatusUnsupportedMediaType,
				"it is not audio or video, and this server sends nothing else to %s: attach it in your mail program",
				recipients[i])
		}
		if file.Size() < d.OtherFiles && !d.Keeps() {
			return pages.Refuse(http.StatusUnsupportedMediaType,
				"it is not audio or video, and other files become links only from %s on: attach it in your mail program",
				units.Limit(d.OtherFiles))
		}
	}
	return nil
}
