package policy

import (
	"strings"
	"testing"

	"cmmail/internal/app/config"
)

func TestAnArchiveGetsOneCopyOfUploadsThatItsRuleMatches(t *testing.T) {
	cfg := loadSite(t, `rule = [
		{from = ['open@x.test'], hidden = false},
		{from = ['linked@x.test'], attachments = 'link'},
		{from = ['secret@x.test'], to = ['all@x.test', 'files@x.test'], hidden = true},
		{to = ['all@x.test', 'All@x.test'], attachments = 'keep', hidden = true, bcc_uploads = true},
		{from = ['hr@x.test'], to = ['files@x.test'], attachments = 'keep', hidden = true, bcc_uploads = true},
		{to = ['files@x.test', 'crm@x.test'], attachments = 'keep', hidden = true},
	]`)
	for _, c := range []struct{ from, to, want string }{
		{from: "a@x.test", to: "b@far.test", want: "all@x.test"},
		{from: "hr@x.test", to: "b@far.test", want: "all@x.test files@x.test"},
		{from: "a@x.test", to: "ALL+tag@x.test"},
		{from: "secret@x.test", to: "b@far.test", want: "all@x.test"},
		{from: "open@x.test", to: "b@far.test"},
		{from: "linked@x.test", to: "b@far.test"},
	} {
		got := Archives(cfg, Mail{From: c.from, Direction: config.Outbound}, []string{c.to})
		if strings.Join(got, " ") != c.want {
			t.Errorf("from %s to %s: %v, want %q", c.from, c.to, got, c.want)
		}
	}
}
