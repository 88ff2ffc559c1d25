"""The paper's two diffusion studies, through the public interface. Run `python -m examples.paper`."""
