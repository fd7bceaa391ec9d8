package queue

import (
	"slices"

	"cmmail/crypto"
	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

// TokenFor returns the token by which a recipient's base message leads to a file, or "" if the file
// stays attached. A piece of a presentation has the presentation's token.
func (e *Envelope) TokenFor(recipient, file int) crypto.Token {
	if e.Covered(file) {
		file = len(e.Files) - 1
	}
	tokens := e.Tokens[recipient]
	if file >= len(tokens) {
		return ""
	}
	return tokens[file]
}

// LinkedFiles returns the files that a recipient's base message has a link for.
func (e *Envelope) LinkedFiles(recipient int) []int {
	var linked []int
	for file := range e.Files {
		if e.TokenFor(recipient, file) != "" && !e.Covered(file) {
			linked = append(linked, file)
		}
	}
	return linked
}

// GetsLinks reports whether a base message can be written for a recipient.
func (e *Envelope) GetsLinks(recipient int) bool {
	return !e.DecisionFor(recipient).Keeps() && len(e.LinkedFiles(recipient)) > 0
}

// IsDownload reports whether a file is not media, and so can only be downloaded.
func (e *Envelope) IsDownload(file int) bool {
	return e.Files[file].Type == sniff.OtherType
}

// MayShowPosters reports whether a recipient is likely to get a link that can have a poster.
func (e *Envelope) MayShowPosters(recipient int) bool {
	decision := e.DecisionFor(recipient)
	if decision.NoPoster || decision.Bulk || decision.Keeps() || e.PrivacyOf(recipient) != storage.ForAnyone {
		return false
	}
	return slices.ContainsFunc(e.LinkedFiles(recipient), func(file int) bool { return !e.IsDownload(file) })
}

// AsSent returns the envelope with only the files that the sender sent. It leaves out those that
// were added later, which are the copies of forwarded links and the presentation.
func (e *Envelope) AsSent() *Envelope {
	count := min(e.Layout.Media(), len(e.Files))
	for count < len(e.Files) && len(e.Files[count].Replaces) == 0 && !e.Files[count].Presents {
		count++
	}
	sent := *e
	sent.Files = e.Files[:count]
	return &sent
}
