package admin

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
)

var ownerSettings = define("owner settings", func(sys *System, owner string, yield func(policy.Settings) error) error {
	settings, err := policy.SettingsOf(sys.Store, owner)
	if err != nil {
		return err
	}
	return yield(policy.Settings{Lifetime: settings.Lifetime, Receipts: settings.Receipts})
})

// AskSettings returns an owner's lifetime and receipts from the running server. Unlike an [Op] it never opens the
// store, because opening writes to it.
func AskSettings(cfg *config.Config, owner string) (policy.Settings, error) {
	var settings policy.Settings
	conn, err := dial(cfg.DataDir)
	if errors.Is(err, fs.ErrPermission) {
		return settings, fmt.Errorf("only root and the user who owns %s may ask the server", cfg.DataDir)
	}
	if err != nil {
		return settings, errors.New("the server is not running")
	}
	err = ownerSettings.runOnServer(conn, owner, strings.NewReader(""), func(answer policy.Settings) error {
		settings = answer
		return nil
	})
	return settings, err
}
