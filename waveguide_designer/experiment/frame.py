from .camera.frame import Frame as Frame
