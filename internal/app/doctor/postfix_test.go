package doctor

import (
	"testing"

	"cmmail/internal/testenv/testconfig"
)

func TestJudgePostfix(t *testing.T) {
	const (
		mainCF = "message_size_limit = 1000000\ncleanup_service_name = cleanup\ncontent_filter =\n"

		submission  = "submission inet n - y - - smtpd -o content_filter=cmmta:[127.0.0.1]:10025"
		reinjection = "127.0.0.1:10026 inet n - n - - smtpd"
		ownCleanup  = " -o cleanup_service_name=own"
		large       = " -o message_size_limit=50000000"
		cleanups    = "\ncleanup unix n - y - 0 cleanup\nown unix n - y - 0 cleanup"
	)
	cfg := testconfig.Load(t, "smtp.max_size = '50MB'", "delivery.relay = '127.0.0.1:10026'")

	for _, c := range []struct {
		name, main, master string
		want               []string
	}{
		{
			name:   "as quickstart says",
			master: reinjection + "\n" + submission + large + ownCleanup + cleanups + large,
			want:   []string{"ok: Postfix's submission hands us mail of up to 50 MB"},
		},
		{
			name:   "no limit",
			main:   "message_size_limit = 0",
			master: submission + cleanups,
			want:   []string{"ok: Postfix's submission"},
		},
		{
			name:   "another filter",
			master: "smtp inet n - y - - smtpd -o content_filter=amavis:[127.0.0.1]:10024",
			want:   []string{"FAIL: no Postfix service has our filter port"},
		},
		{
			name:   "a filter in main.cf loops",
			main:   "content_filter = cmmta:[127.0.0.1]:10025",
			master: reinjection + cleanups,
			want:   []string{"FAIL: Postfix's 127.0.0.1:10026 hands our mail back to us"},
		},
		{
			name:   "small limits",
			master: submission + ownCleanup + cleanups,
			want: []string{
				"FAIL: Postfix's submission/inet refuses mail over 1.0 MB",
				"give own/unix: -o message_size_limit=50000000. Or lower smtp.max_size.",
			},
		},
		{
			name:   "the default cleanup service",
			master: submission + large + cleanups,
			want:   []string{"give submission a cleanup service of its own"},
		},
		{
			name:   "few recipients",
			main:   "message_size_limit = 0\ncmmta_destination_recipient_limit = 50",
			master: submission + cleanups,
			want:   []string{"note: Postfix sends us the media again for every 50 recipients"},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			postfix := postfixConfig{main: parseMainCF(mainCF + c.main), services: parseMasterCF(c.master)}
			wantFindings(t, postfix.judge(cfg), c.want...)
		})
	}
}

func TestPostfixIsNotCheckedWithoutAFilterPort(t *testing.T) {
	cfg := testconfig.Load(t, "smtp.listen = [{address = '127.0.0.1:2525', role = 'mx'}]")
	wantFindings(t, postfixCheck(t.TempDir())(t.Context(), cfg))
}
