"""`analyze`: a whole study, with its choices and verdicts, composed of the calls in the layers below."""
