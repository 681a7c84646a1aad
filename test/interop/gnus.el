;;; Lists the groups, reads an article and posts one, printing what Gnus shows.  -*- lexical-binding: t -*-
(require 'gnus)
(require 'gnus-msg)

(setq gnus-select-method `(nntp "127.0.0.1" (nntp-port-number ,(string-to-number (getenv "PORT"))))
      gnus-agent nil
      gnus-expert-user t
      gnus-interactive-exit nil
      gnus-message-archive-group nil
      ;; It recurses without end in batch mode.
      gnus-message-highlight-citation nil
      user-full-name "Alice"
      user-mail-address "alice@example.test"
      message-syntax-checks 'dont-check-for-anything-just-trust-me)

(defun show (buffer)
  (princ (with-current-buffer buffer (buffer-substring-no-properties (point-min) (point-max)))))

(gnus)
(gnus-group-list-active)
(show gnus-group-buffer)

(gnus-group-read-group t t "local.news")
(gnus-summary-select-article)
(show gnus-article-buffer)
(gnus-summary-exit)

(gnus-post-news 'post "local.talk")
(message-goto-subject)
(insert "From Gnus")
(message-goto-body)
(insert "Written in Emacs.\n.A line that begins with a dot.\n")
(message-send-and-exit)

(gnus-group-exit)
