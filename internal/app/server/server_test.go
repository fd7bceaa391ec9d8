package server

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

func TestBadFilesAreAllReportedBeforeAStoreIsMade(t *testing.T) {
	cfg := testconfig.Load(t,
		"dkim = [{domain = 'sender.test', selector = 's', key_file = 'no-dkim-key'}]",
		"tls = {cert_file = 'no-certificate', key_file = 'no-key'}",
		"imap = {server = 'imap://127.0.0.1:1', master_user = 'me', master_password_file = 'no-password'}")

	checked := fmt.Sprint(Check(cfg))
	for _, file := range []string{"no-dkim-key", "no-certificate", "no-password"} {
		if !strings.Contains(checked, file) {
			t.Errorf("%s is not in:\n%s", file, checked)
		}
	}

	err := Run(t.Context(), cfg, slog.New(slog.DiscardHandler), func() { t.Fatal("the server started") })
	if fmt.Sprint(err) != checked {
		t.Errorf("Run says:\n%v\nCheck says:\n%s", err, checked)
	}
	if _, err := os.Stat(cfg.DataDir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("data_dir was made: %v", err)
	}
}

func TestListenNamesEveryPortThatIsTaken(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer taken.Close()

	listeners, err := listen([]service{
		{name: "http", address: config.Address(taken.Addr().String())},
		{name: "rtsp", address: "127.0.0.1:0"},
		{name: "metrics", address: config.Address(taken.Addr().String())},
	})
	if len(listeners) > 0 {
		t.Errorf("%d listeners are open", len(listeners))
	}
	for name, want := range map[string]bool{"http": true, "rtsp": false, "metrics": true} {
		if strings.Contains(fmt.Sprint(err), "cannot open the "+name+" listener") != want {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
