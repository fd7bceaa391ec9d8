package prepare

import (
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
)

func TestAllowsOtherFile(t *testing.T) {
	const size = 100
	allowing := policy.Decision{Attachments: config.Link, OtherFiles: size}
	higher := policy.Decision{Attachments: config.Link, OtherFiles: size + 1}
	without := policy.Decision{Attachments: config.Link}
	keeper := policy.Decision{Attachments: config.Keep, OtherFiles: size}
	for name, c := range map[string]struct {
		decisions []policy.Decision
		want      bool
	}{
		"at the threshold":     {decisions: []policy.Decision{allowing}, want: true},
		"beside a keeper":      {decisions: []policy.Decision{keeper, allowing}, want: true},
		"only a keeper":        {decisions: []policy.Decision{keeper}},
		"one wants more":       {decisions: []policy.Decision{allowing, higher}},
		"one has no such rule": {decisions: []policy.Decision{allowing, without}},
	} {
		env := &queue.Envelope{Decisions: c.decisions}
		env.Recipients = make([]esmtp.Recipient, len(c.decisions))
		if got := allowsOtherFile(env, size); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
