package forward

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// maxInfoSize bounds the bytes of another system's info.json.
const maxInfoSize = 64 << 10

// Facts are what a link says of itself. The JSON keys are those of its info.json.
type Facts struct {
	Name     string    `json:"name"`
	Type     string    `json:"type"`
	From     string    `json:"from"`
	Size     int64     `json:"size"`
	SHA256   string    `json:"sha256"`
	Expires  time.Time `json:"expires"`
	Duration float64   `json:"duration_s"`
	// Kind is "file" or empty if the original is all that the link plays.
	Kind string `json:"kind"`
	// Access is "anyone" or empty, unless the link is private.
	Access string `json:"access"`

	// URL is the link itself.
	URL string `json:"-"`
	// Local is set if the link is of this system.
	Local *storage.Link `json:"-"`
}

// IsFile reports whether a copy of the original can stand for the link.
func (f Facts) IsFile() bool {
	return f.Kind == "" || f.Kind == "file"
}

// IsDownload reports whether the link says that its file is not audio or video.
func (f Facts) IsDownload() bool {
	return f.Type == sniff.OtherType
}

// Privacy returns who may use the link. An unknown value of Access counts as for the recipient alone.
func (f Facts) Privacy() storage.Privacy {
	switch f.Access {
	case "", "anyone":
		return storage.ForAnyone
	case string(storage.Sealed):
		return storage.Sealed
	default:
		return storage.ForRecipient
	}
}

// Inspect returns the facts of a link.
func (s *Source) Inspect(ctx context.Context, link string) (Facts, error) {
	if s.IsOwn(link) {
		return s.inspectOwn(link)
	}
	return s.inspectRemote(ctx, link)
}

func (s *Source) inspectOwn(url string) (Facts, error) {
	link, err := s.store.Resolve(crypto.Token(url[len(s.ownPrefix):]))
	if errors.Is(err, storage.ErrUnknownLink) {
		return Facts{}, safehttp.ErrGone
	}
	if err != nil {
		return Facts{}, err
	}
	if link.Ended != "" {
		return Facts{}, safehttp.ErrGone
	}
	return Facts{
		Name:     link.Sending.Name,
		Type:     link.Media.Type,
		From:     link.Sending.From,
		Size:     link.Media.Size,
		SHA256:   link.Media.SHA256,
		Expires:  link.Sending.Expires,
		Duration: link.Media.Duration.Seconds(),
		Kind:     link.Sending.Kind(link.Media),
		Access:   string(link.Sending.Privacy),
		URL:      url,
		Local:    link,
	}, nil
}

func (s *Source) inspectRemote(ctx context.Context, url string) (Facts, error) {
	var info []byte
	err := s.retry(ctx, func() (progress bool, err error) {
		info, err = s.client.Get(ctx, url+"/info.json", maxInfoSize)
		return false, err
	})
	if errors.Is(err, safehttp.ErrForbidden) {
		// A private link tells nothing more about itself.
		return Facts{URL: url, Access: string(storage.ForRecipient)}, nil
	}
	if err != nil {
		return Facts{URL: url}, err
	}
	return parseInfo(url, info)
}

// parseInfo reads another system's info.json, which is untrusted.
func parseInfo(url string, info []byte) (Facts, error) {
	const hashDigits = 2 * sha256.Size
	facts := Facts{URL: url}
	err := json.Unmarshal(info, &facts)
	facts.Name = rewrite.CleanText(facts.Name)
	facts.From = rewrite.CleanText(facts.From)
	if err != nil || facts.Size <= 0 || len(facts.SHA256) != hashDigits {
		return facts, errors.New("it does not answer as a link to media does")
	}
	return facts, nil
}
