package storage

import (
	"errors"
	"testing"
	"time"
)

func TestCodesExpireAndAreRationed(t *testing.T) {
	conform(t, func(t *testing.T, s *fixture) {
		u, _ := s.NewUpload()
		u.Close()
		grants, err := s.Commit(Batch{Files: []File{{Upload: u}}, Shares: []Share{{Recipients: []string{"b"}, Privacy: ForRecipient}}})
		if err != nil {
			t.Fatal(err)
		}
		link, _ := s.Resolve(grants[0].Tokens[0][0])
		for range codesPerDay {
			code, err := s.NewCode(link)
			s.skip(CodeLifetime - time.Minute)
			if err != nil || s.TryCode(link, code, false) != nil {
				t.Fatal("a code does not last its time", err)
			}
			s.skip(time.Hour)
			if err := s.TryCode(link, code, false); !errors.Is(err, ErrNoCode) {
				t.Fatal("an old code gives", err)
			}
		}
		if _, err := s.NewCode(link); !errors.Is(err, ErrTooManyCodes) {
			t.Error("one too many for the day gives", err)
		}
		s.skip(24 * time.Hour)
		if _, err := s.NewCode(link); err != nil {
			t.Error(err)
		}
	})
}
